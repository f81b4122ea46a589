//! The store's settings.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::io::bucket::Bucket;
use crate::io::volume::{IoMode, Volume};
use crate::memory::{AnonymousMemory, Memory};

/// What [`BlockStore::open`](crate::BlockStore::open) needs to know.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct StoreConfig {
    /// One directory per disk. Missing ones are created.
    pub dirs: Vec<PathBuf>,
    /// Disks of your own making, used beside `dirs`.
    pub volumes: Vec<Arc<dyn Volume>>,
    /// Where segments go when the disks fill up.
    pub bucket: Option<Bucket>,
    /// Where pages come from.
    pub memory: Arc<dyn Memory>,
    /// The budget, at least 32 MiB. `None` takes 60% of the cgroup's limit, or a quarter of the
    /// machine's memory if there is no limit.
    pub memory_bytes: Option<u64>,
    /// How `dirs` are read and written.
    pub io: IoMode,
    /// The space that segments leave free on each disk, except in a shutdown. `None`
    /// is 5% of it, up to 4 GiB.
    pub disk_reserve_bytes: Option<u64>,
    /// The most that segments take on each disk, at least 16 MiB. `None` is no limit.
    pub disk_limit_bytes: Option<u64>,
    /// The most files kept open for reading, over all disks; at least two for each.
    pub max_open_files: usize,
    /// How long one disk operation may take before its disk counts as hung.
    pub hung_after: Duration,
    /// How often free space is measured, and a disk that failed is tried again.
    pub probe_interval: Duration,
}

impl StoreConfig {
    /// The defaults, over these directories.
    pub fn new(dirs: Vec<PathBuf>) -> Self {
        Self {
            dirs,
            volumes: Vec::new(),
            bucket: None,
            memory: Arc::new(AnonymousMemory),
            memory_bytes: None,
            io: IoMode::Auto,
            disk_reserve_bytes: None,
            disk_limit_bytes: None,
            max_open_files: 512,
            hung_after: Duration::from_secs(30),
            probe_interval: Duration::from_secs(1),
        }
    }
}
