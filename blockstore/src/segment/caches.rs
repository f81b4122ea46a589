//! What a store's segments share: the caches of their indexes, and the bytes that were read ahead.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use faro_host::Host;

use super::read_ahead::ReadAhead;
use crate::format::{Entry, Outline};
use crate::memory::{Budget, Buffer, Lru, PAGE_BYTES};

/// The most that is read ahead on a disk. Larger reads are no faster.
const MAX_WINDOW_BYTES: usize = 256 << 10;

/// Bytes that were read ahead from the data file of a segment on a disk. Reducers take partitions
/// in rising order, so the bytes after one read are soon wanted by another.
pub struct DiskWindow {
    pub offset: u64,
    pub pages: Buffer,
}

impl DiskWindow {
    /// Fills `target` if the window has all of its bytes.
    pub fn copy_to(&self, offset: u64, target: &mut Buffer) -> bool {
        let start = offset.checked_sub(self.offset).map(|start| start as usize);
        let Some(start) = start.filter(|start| start + target.len() <= self.pages.len()) else {
            return false;
        };
        let mut done = 0;
        for chunk in self.pages.chunks(start..start + target.len()) {
            done += target.write(done, chunk);
        }
        true
    }
}

/// The caches are keyed by segment id.
pub struct Caches {
    /// Where the pages for reading ahead and for writing segments come from.
    pub budget: Arc<Budget>,
    pub(super) outlines: Lru<u64, Arc<Outline>>,
    pub(super) chunks: Lru<(u64, usize), Arc<[Entry]>>,
    pub(super) windows: Lru<u64, Arc<DiskWindow>>,
    pub(super) ahead: ReadAhead,
    /// The size of the segments in the bucket that are open. Each counts itself.
    pub bucket_bytes: AtomicU64,
}

impl Caches {
    pub fn new(budget: Arc<Budget>, host: Host) -> Arc<Self> {
        Arc::new(Self {
            outlines: Lru::new(budget.split.index_cache_bytes / 2),
            chunks: Lru::new(budget.split.index_cache_bytes / 2),
            windows: Lru::new(budget.split.read_ahead_bytes),
            ahead: ReadAhead::new(budget.clone(), host),
            bucket_bytes: AtomicU64::new(0),
            budget,
        })
    }

    /// How far to read ahead in each of a tile's segments, so that no window pushes another out.
    pub fn window_bytes(&self, segments: usize) -> usize {
        let share = self.windows.capacity / 2 / segments.max(1);
        share.min(MAX_WINDOW_BYTES) / PAGE_BYTES * PAGE_BYTES
    }

    /// Gives up one window, if there is any.
    pub fn shed_window(&self) -> bool {
        self.windows.pop_oldest().is_some() || self.ahead.shed()
    }
}
