//! The faulty disk, as a test sees it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use faro_blockstore::Volume;
use parking_lot::{Mutex, MutexGuard};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::folder::Folder;
use crate::state::{DiskFaults, DiskModel};
use crate::volume::FaultyVolume;

/// A disk in memory that is slow, fails, fills up, hangs and loses power on request. Clones are
/// handles to the same disk.
#[derive(Debug, Clone)]
pub struct FaultyDisk(Arc<Mutex<DiskModel>>);

impl FaultyDisk {
    /// An empty disk of 1 GiB, with no fault but a latency of 2 ms.
    pub fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(DiskModel {
            faults: DiskFaults {
                latency: Duration::from_millis(2),
                ..DiskFaults::default()
            },
            capacity_bytes: 1 << 30,
            counts: BTreeMap::new(),
            trace: 0,
            folder: Folder::default(),
            rng: SmallRng::seed_from_u64(seed),
            boot: 0,
        })))
    }

    /// The disk as a store sees it. It works until the next [`kill`](Self::kill) or power cut.
    pub fn volume(&self) -> Arc<dyn Volume> {
        Arc::new(FaultyVolume::new(self.0.clone()))
    }

    /// Another disk of the same capacity, with a synced copy of every file and no faults.
    pub fn duplicate(&self) -> Self {
        let mut original = self.lock();
        let copy = Self::new(original.rng.random());
        copy.lock().capacity_bytes = original.capacity_bytes;
        copy.lock().folder = original.folder.duplicate();
        copy
    }

    /// Every file's name and size, by name.
    pub fn files(&self) -> Vec<(String, u64)> {
        self.lock().folder.list()
    }

    /// Inverts one byte of a file, and says whether the file has such a byte.
    pub fn flip_byte(&self, name: &str, offset: u64) -> bool {
        self.lock().file(name).is_ok_and(|file| {
            let bytes = &mut file.lock().bytes;
            let byte = bytes.get_mut(offset as usize);
            byte.map(|byte| *byte = !*byte).is_some()
        })
    }

    /// Gives access to the faults, the capacity and the counts. Do not hold it across an await.
    pub fn lock(&self) -> MutexGuard<'_, DiskModel> {
        self.0.lock()
    }

    /// How often `event` has happened since the last call.
    pub fn take_count(&self, event: &str) -> u64 {
        self.lock().counts.remove(event).unwrap_or(0)
    }

    /// How many files have names that end in `suffix`.
    pub fn count_files(&self, suffix: &str) -> usize {
        self.lock()
            .folder
            .files
            .keys()
            .filter(|name| name.ends_with(suffix))
            .count()
    }

    /// The size of all files.
    pub fn used_bytes(&self) -> u64 {
        self.lock().folder.used_bytes()
    }

    /// As kill -9 does: nothing more is written, and what is unsynced stays so.
    pub fn kill(&self) {
        self.lock().boot += 1;
    }

    /// Kills, and then loses or tears any part of what was not synced.
    pub fn cut_power(&self) {
        self.kill();
        let sim = &mut *self.lock();
        *sim.counts.entry("torn write").or_default() += sim.folder.cut_power(&mut sim.rng);
    }
}
