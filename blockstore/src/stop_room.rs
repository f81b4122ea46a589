//! Keeps room on the disks for all that a planned stop would have to write.
//!
//! A slice that is not `MEMORY_ONLY` claims its room before it gets pages. From its put until its
//! eviction, the catalog counts it instead. The bucket is not relied on, since it may be down.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use faro_proto::{SliceIndex, StorageLevel};
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::catalog::{Catalog, Queue};
use crate::disk::{Footprint, combine};
use crate::engine::Core;
use crate::error::{Error, ErrorKind, Result};

/// The most that a segment takes beyond its slices: two headers, padding, and the ends of the index.
pub const SEGMENT_OVERHEAD_BYTES: u64 = 16 << 10;

/// The most that a slice adds to a segment's files: its data, and its entries in the index.
pub fn file_bytes(data_bytes: usize, blocks: usize) -> u64 {
    (data_bytes + 10 * blocks + 40) as u64
}

/// The most that evicting one tile's slices takes, given the sum of their [`file_bytes`].
pub fn footprint(file_bytes: u64, slices: usize) -> Footprint {
    // A tile is cut into segments of at least 4 MiB on average, or else of 16,384 slices.
    let for_cuts = file_bytes / 256 + 4 * slices as u64;
    let segments = u64::from(slices > 0);
    Footprint {
        bytes: file_bytes + for_cuts + segments * SEGMENT_OVERHEAD_BYTES,
        segments,
    }
}

#[derive(Default)]
pub struct Claims {
    total: Mutex<Footprint>,
    /// Only the first writer looks for room, so that large slices get their turn.
    queue: tokio::sync::Mutex<()>,
    is_awaited: AtomicBool,
    /// Wakes the first writer.
    pub eased: Notify,
}

/// The room of one slice that has not been put yet.
pub struct Claim {
    claims: Arc<Claims>,
    footprint: Footprint,
}

/// Has memory written out and segments moved to the bucket, until the writer stops waiting.
struct Waiting<'a>(&'a Claims);

impl Claims {
    pub fn is_awaited(&self) -> bool {
        self.is_awaited.load(SeqCst)
    }
}

impl Core {
    /// Waits while room is being made, and fails once no more will come.
    pub async fn claim_room(
        &self,
        level: StorageLevel,
        index: &SliceIndex,
    ) -> Result<Option<Claim>> {
        if level == StorageLevel::MemoryOnly {
            return Ok(None);
        }
        let wanted = footprint(file_bytes(index.data_bytes(), index.entries().len()), 1);
        let _turn = self.claims.queue.lock().await;
        let mut waiting = None;
        loop {
            let eased = self.claims.eased.notified();
            if let Some(claim) = self.try_claim(wanted)? {
                return Ok(Some(claim));
            }
            if waiting.is_none() {
                waiting = Some(Waiting(&self.claims));
                self.claims.is_awaited.store(true, SeqCst);
                self.signals.evictor.notify_one();
            }
            eased.await;
        }
    }

    fn try_claim(&self, wanted: Footprint) -> Result<Option<Claim>> {
        let catalog = self.catalog.lock();
        if catalog.closed {
            return Err(Error::closed());
        }
        let working = self.disks.iter().filter(|disk| disk.works());
        let room = combine(working.map(|disk| disk.dependable_room()));
        let fits = |mut all: Footprint| {
            all.segments += all.bytes / (self.shares.eviction_bytes as u64 / 2);
            all.fits_in(room)
        };
        let needed = catalog.totals.unwritten + wanted;
        let mut claimed = self.claims.total.lock();
        if fits(needed + *claimed) {
            *claimed = *claimed + wanted;
            return Ok(Some(Claim {
                claims: self.claims.clone(),
                footprint: wanted,
            }));
        }
        if fits(needed) || self.may_gain_room(&catalog) {
            return Ok(None);
        }
        let message = "every disk is full, failing or hung, so a stop could not keep more";
        Err(Error::new(ErrorKind::Full, message))
    }

    /// Eviction gains room too, since segments are smaller than what was set aside for them.
    fn may_gain_room(&self, catalog: &Catalog) -> bool {
        catalog.leaving.slices > 0
            || catalog.merging
            || (self.has_disk_in_service() && catalog.first(Queue::Spillable).is_some())
            || self.can_overflow(catalog)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut claimed = self.claims.total.lock();
        *claimed = *claimed - self.footprint;
        self.claims.eased.notify_waiters();
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.is_awaited.store(false, SeqCst);
    }
}
