//! A volume in service: whole reads and writes, health, open files, free space and deletion.

mod allowance;
mod health;
mod io;
pub mod names;
mod placement;
mod room;
mod upkeep;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use allowance::BUCKET_NUMBER;
pub use allowance::{Allowances, Charge, DiskSet};
use faro_host::Host;
use health::Health;
pub use health::is_missing;
pub use io::Appender;
use names::FileName;
use parking_lot::Mutex;
pub use placement::{Lane, Purpose, WRITERS_PER_DISK};
use room::{FileSystem, MIN_ROOM_BYTES, Room};
pub use room::{Footprint, combine};
use tokio::sync::{Notify, Semaphore};
use upkeep::Chore;

use crate::bucket::BucketVolume;
use crate::error::Error;
use crate::lru::Lru;
use crate::{DirVolume, DiskState, DiskStats, StoreConfig, Volume, VolumeFile};

pub struct Disk {
    /// Its place among the store's disks.
    pub number: usize,
    volume: Arc<dyn Volume>,
    health: Arc<Health>,
    /// Half of the disk's share of open files is kept here. The other half is for reads under
    /// way, whose files may have left the cache.
    files: Lru<FileName, Arc<dyn VolumeFile>>,
    readers: Semaphore,
    room: Mutex<Room>,
    /// Kept by the segments themselves.
    pub used_bytes: Arc<AtomicU64>,
    /// The newest journal and its size, kept by the journal's mirror.
    pub journal: Mutex<Option<(FileName, u64)>>,
    chores: Mutex<Vec<Chore>>,
    chores_added: Notify,
    sweeping: tokio::sync::Mutex<()>,
}

impl Disk {
    /// A store's disks.
    pub fn all(volumes: Vec<Arc<dyn Volume>>, config: &StoreConfig, host: &Host) -> Vec<Arc<Self>> {
        let half_share = config.max_open_files / volumes.len() / 2;
        let half_share = half_share.clamp(1, Semaphore::MAX_PERMITS);
        let mut file_systems = HashMap::<u64, Arc<Mutex<FileSystem>>>::new();
        let disks = volumes.into_iter().enumerate().map(|(number, volume)| {
            let health = Health::new(volume.path().to_owned(), Some(config.hung_after), host);
            let file_system = match volume.as_dir().map(DirVolume::device) {
                Some(device) => file_systems.entry(device).or_default().clone(),
                None => Arc::default(),
            };
            let (reserve, limit) = (config.disk_reserve_bytes, config.disk_limit_bytes);
            let room = Room::new(file_system, reserve, limit);
            Arc::new(Self {
                number,
                ..Self::with(volume, health, room, half_share)
            })
        });
        disks.collect()
    }

    /// Serves one segment in the bucket, which counts itself in `used_bytes`. Nobody does its
    /// chores, so dropping the segment from the catalog leaves the objects alone.
    pub fn in_bucket(volume: BucketVolume, used_bytes: Arc<AtomicU64>, host: &Host) -> Arc<Self> {
        let health = Health::new(volume.path().to_owned(), None, host);
        let room = Room::new(Arc::default(), None, None);
        Arc::new(Self {
            used_bytes,
            ..Self::with(Arc::new(volume), health, room, Semaphore::MAX_PERMITS)
        })
    }

    fn with(volume: Arc<dyn Volume>, health: Arc<Health>, room: Room, files: usize) -> Self {
        Self {
            number: BUCKET_NUMBER,
            journal: Mutex::default(),
            health,
            volume,
            files: Lru::new(files),
            readers: Semaphore::new(files),
            room: Mutex::new(room),
            used_bytes: Arc::default(),
            chores: Mutex::default(),
            chores_added: Notify::new(),
            sweeping: tokio::sync::Mutex::default(),
        }
    }

    pub fn is_bucket(&self) -> bool {
        self.health.is_bucket()
    }

    pub fn path(&self) -> &Path {
        self.volume.path()
    }

    pub fn state(&self) -> DiskState {
        match self.health.state() {
            DiskState::Ok if self.usable_bytes() < MIN_ROOM_BYTES => DiskState::Full,
            state => state,
        }
    }

    pub fn as_dir(&self) -> Option<&DirVolume> {
        self.volume.as_dir()
    }

    /// Whether it can be written to, though it may be at its reserve or limit.
    pub fn works(&self) -> bool {
        self.health.state() == DiskState::Ok
    }

    /// The room that a planned stop would surely find here.
    pub fn dependable_room(&self) -> Footprint {
        self.room.lock().dependable(self.used_bytes.load(Relaxed))
    }

    /// How many operations are under way.
    pub fn queue_depth(&self) -> usize {
        self.health.queue_depth()
    }

    /// See [`Health::back_off`].
    pub async fn back_off(&self, cause: &Error) {
        self.health.back_off(cause).await;
    }

    /// What segments may still take.
    pub fn usable_bytes(&self) -> u64 {
        self.room.lock().usable_bytes(self.used_bytes.load(Relaxed))
    }

    /// Takes the disk out of service until a probe succeeds, unless the error is a shortage.
    pub fn blame(&self, error: &std::io::Error) {
        self.health.blame(error);
    }

    pub fn open_files(&self) -> u64 {
        self.files.weight() as u64
    }

    pub fn stats(&self) -> DiskStats {
        let free_bytes = self.room.lock().free_bytes();
        DiskStats {
            path: self.path().to_owned(),
            state: self.state(),
            io: self.volume.engine(),
            free_bytes,
            usable_bytes: self.usable_bytes(),
            used_bytes: self.used_bytes.load(Relaxed),
        }
    }
}
