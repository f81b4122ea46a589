//! Waiting for pages, in order of arrival.

use std::ops::Range;
use std::sync::Arc;

use faro_proto::StorageLevel;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::arena::{Arena, Buffer};
use super::ledger::{Ledger, Load, Pressure, Relief, Writer};
use super::pages::USES;
use super::{Memory, Use};
use crate::error::{Error, ErrorKind, Result};
use crate::shares::Shares;

pub struct Budget {
    pub(super) arena: Arena,
    ledger: Mutex<Ledger>,
    /// One fair queue for each [`Use`]. Only its head looks for room, so large requests get their
    /// turn.
    queues: [tokio::sync::Mutex<()>; USES],
    /// Wakes the heads of the queues.
    eased: Notify,
    /// Wakes the evictor.
    strained: Arc<Notify>,
}

/// A slice's place in the count of slices in memory.
pub struct Slot {
    budget: Arc<Budget>,
    reserved_bytes: usize,
}

/// Tells the evictor what the first writer waits for, until that writer stops waiting.
struct Claim<'a>(&'a Budget);

impl Budget {
    pub fn new(memory: &dyn Memory, shares: Shares, strained: Arc<Notify>) -> Result<Arc<Self>> {
        let arena = Arena::new(memory, shares.arena_bytes).map_err(|error| {
            Error::io(
                format!("map {} bytes of memory", shares.arena_bytes),
                &error,
            )
        })?;
        Ok(Arc::new(Self {
            arena,
            ledger: Mutex::new(Ledger::new(shares)),
            queues: Default::default(),
            eased: Notify::new(),
            strained,
        }))
    }

    /// Waits for room for a slice.
    pub async fn reserve(
        self: &Arc<Self>,
        bytes: usize,
        level: StorageLevel,
        writer: Writer,
    ) -> Result<(Buffer, Slot)> {
        let _turn = self.queues[Use::Slice as usize].lock().await;
        let mut claim = None;
        loop {
            let eased = self.eased.notified();
            if let Some(granted) = self.reserve_or_claim(bytes, level, writer)? {
                return Ok(granted);
            }
            claim.get_or_insert_with(|| Claim(self));
            self.strained.notify_one();
            eased.await;
        }
    }

    fn reserve_or_claim(
        self: &Arc<Self>,
        bytes: usize,
        level: StorageLevel,
        writer: Writer,
    ) -> Result<Option<(Buffer, Slot)>> {
        let mut ledger = self.ledger.lock();
        if ledger.closed {
            return Err(Error::closed());
        }
        if !ledger.has_room(bytes, Use::Slice) {
            if ledger.is_hopeless(bytes, writer) {
                let message = match ledger.relief {
                    Relief::OnlyByDropping => {
                        "memory is full, and a copy must not push out MEMORY_ONLY data"
                    }
                    _ => "memory is full, and every disk is full, failing or hung",
                };
                return Err(Error::new(ErrorKind::Full, message));
            }
            ledger.wanted = Some((writer, bytes));
            return Ok(None);
        }
        ledger.wanted = None;
        ledger.slices += 1;
        ledger.reserved_bytes += bytes;
        let ranges = ledger.pages.take_for_slice(bytes, level);
        let slot = Slot {
            budget: self.clone(),
            reserved_bytes: bytes,
        };
        Ok(Some((self.grant(&ledger, ranges), slot)))
    }

    /// Waits for a read or flush buffer no larger than its floor.
    pub async fn take(self: &Arc<Self>, bytes: usize, purpose: Use) -> Buffer {
        let _turn = self.queues[purpose as usize].lock().await;
        loop {
            let eased = self.eased.notified();
            if let Some(buffer) = self.take_if_free(bytes, purpose) {
                return buffer;
            }
            eased.await;
        }
    }

    /// Takes a buffer if there is room and nobody is in the queue.
    pub fn try_take(self: &Arc<Self>, bytes: usize, purpose: Use) -> Option<Buffer> {
        let _turn = self.queues[purpose as usize].try_lock().ok()?;
        self.take_if_free(bytes, purpose)
    }

    fn take_if_free(self: &Arc<Self>, bytes: usize, purpose: Use) -> Option<Buffer> {
        let mut ledger = self.ledger.lock();
        ledger.has_room(bytes, purpose).then(|| {
            let ranges = ledger.pages.take(bytes, purpose);
            self.grant(&ledger, ranges)
        })
    }

    fn grant(self: &Arc<Self>, ledger: &Ledger, ranges: Vec<Range<usize>>) -> Buffer {
        if ledger.pressure(Load::default()) != Pressure::Calm {
            self.strained.notify_one();
        }
        Buffer::new(self, ranges)
    }

    pub(super) fn hold(&self, range: &Range<usize>, is_pin: bool) {
        let pages = &mut self.ledger.lock().pages;
        pages.hold(range);
        if is_pin {
            pages.count_pin(range, 1);
        }
    }

    pub(super) fn pinned_bytes(&self, range: &Range<usize>) -> usize {
        self.ledger.lock().pages.pinned_bytes(range)
    }

    pub(super) fn release(&self, range: &Range<usize>, is_pin: bool) {
        let mut ledger = self.ledger.lock();
        if is_pin {
            ledger.pages.count_pin(range, -1);
        }
        let freed = ledger.pages.release(range);
        drop(ledger);
        if freed {
            self.eased.notify_waiters();
        }
    }

    pub fn pressure(&self, leaving: Load) -> Pressure {
        self.ledger.lock().pressure(leaving)
    }

    /// A writer for which no memory can be freed fails instead of waiting.
    pub fn set_relief(&self, relief: Relief) {
        if std::mem::replace(&mut self.ledger.lock().relief, relief) != relief {
            self.eased.notify_waiters();
        }
    }

    /// Refuses writers from now on, including those that wait.
    pub fn close(&self) {
        self.ledger.lock().closed = true;
        self.eased.notify_waiters();
    }

    pub fn work_bytes(&self) -> u64 {
        self.ledger.lock().work_bytes() as u64
    }

    pub fn used_bytes(&self) -> u64 {
        self.ledger.lock().pages.used_bytes() as u64
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.ledger.lock().wanted = None;
        self.0.eased.notify_waiters();
    }
}

impl Slot {
    /// Stops counting the slice as work.
    pub fn mark_stored(&mut self) {
        self.budget.ledger.lock().reserved_bytes -= std::mem::take(&mut self.reserved_bytes);
        self.budget.eased.notify_waiters();
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.budget.ledger.lock().slices -= 1;
        self.mark_stored();
    }
}
