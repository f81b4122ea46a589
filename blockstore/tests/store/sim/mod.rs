//! A disk in memory that is slow, fails, fills up, hangs and loses power on request.
//!
//! All chance comes from its seed. On a one-thread runtime with a paused clock, a run replays.

mod state;
mod volume;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use faro_blockstore::{BlockStore, StoreConfig};
use parking_lot::{Mutex, MutexGuard};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rustix::io::Errno;
use state::Folder;
use volume::SimVolume;

use crate::support::BUDGET_BYTES;

#[derive(Debug, Clone)]
pub struct SimDisk(Arc<Mutex<Sim>>);

#[derive(Debug)]
pub struct Sim {
    pub faults: Faults,
    pub capacity_bytes: u64,
    /// How often each operation and each fault has happened.
    pub counts: BTreeMap<&'static str, u64>,
    /// A hash of all operations so far, in order.
    pub trace: u64,
    folder: Folder,
    rng: SmallRng,
    /// Rises with each crash, which cuts off all volumes and files from before.
    boot: u64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Faults {
    /// The chance that a transfer is short.
    pub short: f64,
    /// The chance that an operation fails.
    pub error: f64,
    /// Each operation takes between half of this and all of it.
    pub latency: Duration,
    pub hung: bool,
    /// Every operation fails with this, before it has any effect.
    pub shortage: Option<Errno>,
    /// Every read fails, except of the server's id.
    pub unreadable: bool,
    /// After this many more writes, syncs and changes of names, the next one waits.
    pub steps_left: Option<u32>,
}

impl SimDisk {
    pub fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(Sim {
            faults: Faults {
                latency: Duration::from_millis(2),
                ..Faults::default()
            },
            capacity_bytes: 1 << 30,
            counts: BTreeMap::new(),
            trace: 0,
            folder: Folder::default(),
            rng: SmallRng::seed_from_u64(seed),
            boot: 0,
        })))
    }

    pub fn lock(&self) -> MutexGuard<'_, Sim> {
        self.0.lock()
    }

    /// How often `event` has happened since the last call.
    pub fn take_count(&self, event: &str) -> u64 {
        self.lock().counts.remove(event).unwrap_or(0)
    }

    pub fn count_files(&self, suffix: &str) -> usize {
        self.lock()
            .folder
            .files
            .keys()
            .filter(|name| name.ends_with(suffix))
            .count()
    }

    pub fn used_bytes(&self) -> u64 {
        self.lock().folder.used_bytes()
    }

    /// As kill -9 does: nothing more is written, and what is unsynced stays so.
    pub fn kill(&self) {
        self.lock().boot += 1;
    }

    pub fn cut_power(&self) {
        self.kill();
        let sim = &mut *self.lock();
        *sim.counts.entry("torn write").or_default() += sim.folder.cut_power(&mut sim.rng);
    }
}

pub fn config(disks: &[SimDisk]) -> StoreConfig {
    let mut config = StoreConfig::new(Vec::new());
    config
        .volumes
        .extend(disks.iter().map(|disk| Arc::new(SimVolume::new(disk)) as _));
    config.memory_bytes = Some(BUDGET_BYTES);
    config.disk_reserve_bytes = Some(0);
    config
}

pub async fn open(disks: &[SimDisk]) -> BlockStore {
    BlockStore::open(config(disks)).await.unwrap()
}

/// A store on `N` new disks.
pub async fn fresh<const N: usize>() -> (BlockStore, [SimDisk; N]) {
    let disks = std::array::from_fn(|disk| SimDisk::new(disk as u64));
    (open(&disks).await, disks)
}

pub async fn reopen_after_power_cut(store: BlockStore, disks: &[SimDisk]) -> BlockStore {
    disks.iter().for_each(SimDisk::cut_power);
    drop(store);
    open(disks).await
}
