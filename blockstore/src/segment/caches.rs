//! What a store's segments share: the caches of their indexes, and the bytes that were read ahead.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use faro_host::Host;

use super::bucket_windows::BucketWindows;
use super::disk_windows::DiskWindows;
use crate::format::{Entry, Outline};
use crate::memory::{Budget, Lru};

/// The caches are keyed by segment id.
pub struct Caches {
    /// Where the pages for reading ahead and for writing segments come from.
    pub budget: Arc<Budget>,
    pub(super) outlines: Lru<u64, Arc<Outline>>,
    pub(super) chunks: Lru<(u64, usize), Arc<[Entry]>>,
    pub(super) disk_windows: DiskWindows,
    pub(super) bucket_windows: BucketWindows,
    /// The size of the segments in the bucket that are open. Each counts itself.
    pub bucket_bytes: AtomicU64,
}

impl Caches {
    pub fn new(budget: Arc<Budget>, host: Host) -> Arc<Self> {
        Arc::new(Self {
            outlines: Lru::new(budget.split.index_cache_bytes / 2),
            chunks: Lru::new(budget.split.index_cache_bytes / 2),
            disk_windows: DiskWindows::new(budget.clone(), host.clone()),
            bucket_windows: BucketWindows::new(budget.clone(), host),
            bucket_bytes: AtomicU64::new(0),
            budget,
        })
    }

    /// Gives up some of what was read ahead, if there is any.
    pub fn shed_window(&self) -> bool {
        self.disk_windows.shed() || self.bucket_windows.shed()
    }
}
