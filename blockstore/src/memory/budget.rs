//! The budget, which makes callers wait for pages in order of arrival.

use std::ops::Range;
use std::sync::Arc;

use faro_proto::StorageLevel;
use tokio::sync::Notify;

use super::allocator::{Allocator, Load, Pressure, Relief, Writer};
use super::arena::{Arena, Buffer};
use super::pages::{USES, Use};
use super::region::Memory;
use super::split::BudgetSplit;
use crate::error::{Error, ErrorKind, Result};

pub struct Budget {
    pub split: BudgetSplit,
    arena: Arc<Arena>,
    /// One queue for each [`Use`]. Only its head looks for room, so that small requests cannot
    /// starve a large one.
    queues: [tokio::sync::Mutex<()>; USES],
    /// Wakes the evictor.
    strained: Arc<Notify>,
}

/// A slice's place in the count of slices in memory.
pub struct Slot {
    arena: Arc<Arena>,
    reserved_bytes: usize,
    is_memory_only: bool,
}

/// Tells the evictor what the first writer waits for, until that writer stops waiting.
struct WaitingWriter<'a>(&'a Arena);

impl Budget {
    pub fn new(
        memory: &dyn Memory,
        split: BudgetSplit,
        strained: Arc<Notify>,
    ) -> Result<Arc<Self>> {
        let action = format!("map {} bytes of memory", split.arena_bytes);
        let arena = Arena::new(memory, split).map_err(|error| Error::io(action, &error))?;
        Ok(Arc::new(Self {
            split,
            arena: Arc::new(arena),
            queues: Default::default(),
            strained,
        }))
    }

    /// Waits for room for a slice.
    pub async fn reserve(
        &self,
        bytes: usize,
        level: StorageLevel,
        writer: Writer,
    ) -> Result<(Buffer, Slot)> {
        let _turn = self.queues[Use::Slice as usize].lock().await;
        let mut waiting = None;
        loop {
            let eased = self.arena.eased.notified();
            if let Some(granted) = self.try_reserve(bytes, level, writer)? {
                return Ok(granted);
            }
            waiting.get_or_insert_with(|| WaitingWriter(&self.arena));
            self.strained.notify_one();
            eased.await;
        }
    }

    fn try_reserve(
        &self,
        bytes: usize,
        level: StorageLevel,
        writer: Writer,
    ) -> Result<Option<(Buffer, Slot)>> {
        let mut allocator = self.arena.allocator.lock();
        if allocator.closed {
            return Err(Error::closed());
        }
        let is_memory_only = level == StorageLevel::MemoryOnly;
        if is_memory_only
            && writer == Writer::Copy
            && !allocator.has_room_for_memory_only_copy(bytes)
        {
            let message = "copies of MEMORY_ONLY data may fill only three quarters of memory";
            return Err(Error::new(ErrorKind::Full, message));
        }
        if !allocator.has_room(bytes, Use::Slice) {
            if allocator.is_hopeless(bytes, writer) {
                let message = match allocator.relief {
                    Relief::OnlyByDropping => {
                        "memory is full, and a copy must not push out MEMORY_ONLY data"
                    }
                    _ => "memory is full, and every disk is full, failing or hung",
                };
                return Err(Error::new(ErrorKind::Full, message));
            }
            allocator.wanted = Some((writer, bytes));
            return Ok(None);
        }
        allocator.wanted = None;
        allocator.slices += 1;
        allocator.memory_only_slices += usize::from(is_memory_only);
        allocator.reserved_bytes += bytes;
        let ranges = allocator.pages.take_for_slice(bytes, level);
        let slot = Slot {
            arena: self.arena.clone(),
            reserved_bytes: bytes,
            is_memory_only,
        };
        Ok(Some((self.grant(&allocator, ranges), slot)))
    }

    /// Waits for a buffer for a read or a segment writer. It must be no larger than their floor.
    pub async fn take(&self, bytes: usize, purpose: Use) -> Buffer {
        let _turn = self.queues[purpose as usize].lock().await;
        loop {
            let eased = self.arena.eased.notified();
            if let Some(buffer) = self.take_if_free(bytes, purpose) {
                return buffer;
            }
            eased.await;
        }
    }

    /// Takes a buffer if there is room and nobody is in the queue.
    pub fn try_take(&self, bytes: usize, purpose: Use) -> Option<Buffer> {
        let _turn = self.queues[purpose as usize].try_lock().ok()?;
        self.take_if_free(bytes, purpose)
    }

    fn take_if_free(&self, bytes: usize, purpose: Use) -> Option<Buffer> {
        let mut allocator = self.arena.allocator.lock();
        allocator.has_room(bytes, purpose).then(|| {
            let ranges = allocator.pages.take(bytes, purpose);
            self.grant(&allocator, ranges)
        })
    }

    fn grant(&self, allocator: &Allocator, ranges: Vec<Range<usize>>) -> Buffer {
        if allocator.pressure(Load::default()) != Pressure::Calm {
            self.strained.notify_one();
        }
        Buffer::new(&self.arena, ranges)
    }

    pub fn pressure(&self, leaving: Load) -> Pressure {
        self.arena.allocator.lock().pressure(leaving)
    }

    pub fn is_relieved_by(&self, victims: Load, leaving: Load) -> bool {
        self.arena.allocator.lock().is_relieved_by(victims, leaving)
    }

    /// Tells writers whether the evictor can free memory. If it cannot, they fail instead of
    /// waiting.
    pub fn set_relief(&self, relief: Relief) {
        if std::mem::replace(&mut self.arena.allocator.lock().relief, relief) != relief {
            self.arena.eased.notify_waiters();
        }
    }

    /// Refuses writers from now on, including those that wait.
    pub fn close(&self) {
        self.arena.allocator.lock().closed = true;
        self.arena.eased.notify_waiters();
    }

    pub fn work_bytes(&self) -> u64 {
        self.arena.allocator.lock().work_bytes() as u64
    }

    pub fn used_bytes(&self) -> u64 {
        self.arena.allocator.lock().pages.used_bytes() as u64
    }
}

impl Drop for WaitingWriter<'_> {
    fn drop(&mut self) {
        self.0.allocator.lock().wanted = None;
        self.0.eased.notify_waiters();
    }
}

impl Slot {
    /// Notes that the slice was put, so that its pages no longer count as a reservation.
    pub fn mark_stored(&mut self) {
        self.arena.allocator.lock().reserved_bytes -= std::mem::take(&mut self.reserved_bytes);
        self.arena.eased.notify_waiters();
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut allocator = self.arena.allocator.lock();
        allocator.slices -= 1;
        allocator.memory_only_slices -= usize::from(self.is_memory_only);
        drop(allocator);
        self.mark_stored();
    }
}
