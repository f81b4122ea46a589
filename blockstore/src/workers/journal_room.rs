//! Judges which slices the journal keeps. Writers, the evictor and a stop all go by these rules.
//!
//! The journal spares a small tile the files and syncs of a segment. But every disk has a copy of
//! it, each snapshot writes its slices again, and a start loads them into memory, so it is bounded.

use crate::catalog::{Catalog, Queue, SMALL_BYTES, SmallTilesAtStop};
use crate::io::disk::Disks;

/// The most memory that the journaled slices of large tiles may take. They are only passing
/// through, so their eviction begins at half of this.
const LARGE_JOURNALED_BYTES: usize = 4 << 20;

/// A stop gives this many small tiles a segment each. That takes moments, and unlike the journal
/// costs the next start no memory.
const FEW_TILES: usize = 8;

/// A journal grows to three times its snapshot, and is then replaced by another snapshot.
const DISK_BYTES_PER_BYTE: u64 = 4;

#[derive(Clone)]
pub struct JournalRoom {
    pub disks: Disks,
    /// The most memory that the journaled slices of small tiles may take.
    pub small_bytes: usize,
}

impl JournalRoom {
    /// Whether a new `DISK_ONLY` slice of this size is acknowledged from the journal. A large one
    /// is not worth writing twice, and waits for a segment.
    pub fn takes(&self, catalog: &Catalog, bytes: usize) -> bool {
        let totals = &catalog.totals;
        bytes <= SMALL_BYTES
            && totals.large.journaled_bytes + bytes <= LARGE_JOURNALED_BYTES
            && totals.journaled_bytes() + bytes <= LARGE_JOURNALED_BYTES + self.small_bytes
    }

    /// The queue whose tiles must be evicted because they take too much of the journal, if any.
    pub fn crowded_by(&self, catalog: &Catalog) -> Option<Queue> {
        if catalog.totals.large.journaled_bytes > LARGE_JOURNALED_BYTES / 2 {
            return Some(Queue::LargeJournaled);
        }
        (!self.fits(catalog.totals.small.journaled_bytes)).then_some(Queue::SmallJournaled)
    }

    /// Whether a stop can leave all slices that it has not evicted yet to the journal.
    pub fn takes_the_rest(&self, catalog: &Catalog) -> bool {
        let small = catalog.totals.small;
        catalog.small_tiles_at_stop != SmallTilesAtStop::Evicted
            && !catalog.has(Queue::Large)
            && !catalog.has(Queue::Awaited)
            && small.tiles > FEW_TILES
            && self.fits(small.load.total_bytes())
    }

    /// Whether the journal has room for this much of small tiles. One disk's copy is enough.
    fn fits(&self, bytes: usize) -> bool {
        let mut working = self.disks.iter().filter(|disk| disk.works());
        let disk_bytes = bytes as u64 * DISK_BYTES_PER_BYTE;
        bytes <= self.small_bytes && working.any(|disk| disk.dependable_room().bytes >= disk_bytes)
    }
}
