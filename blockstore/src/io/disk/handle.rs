//! A volume in service. Every operation on it runs under the watch of its health.

use std::fmt::Display;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};

use super::appender::Appender;
use super::health::{Health, is_missing};
use super::space::{DiskSpace, MIN_ROOM_BYTES};
use super::stats::{DiskState, DiskStats};
use crate::format::{FileName, Footprint};
use crate::io::allowance::Charge;
use crate::io::volume::{Access, Backing, DirVolume, IoBuffer, Volume, VolumeFile};
use crate::memory::Lru;

/// A store's disks, in the order configured.
pub type Disks = Arc<[Arc<Disk>]>;

pub struct Disk {
    /// Its position among the store's disks.
    pub number: usize,
    volume: Arc<dyn Volume>,
    pub health: Arc<Health>,
    /// The files that stay open between reads.
    open_files: Lru<FileName, Arc<dyn VolumeFile>>,
    /// Bounds the reads under way, since each may hold a file that has left `open_files`.
    readers: Semaphore,
    pub(super) space: Mutex<DiskSpace>,
    /// The size of its segments. Each adds itself when it is made, and leaves when it is dropped.
    pub used_bytes: AtomicU64,
    /// The newest journal file and its size, as the journal's mirror last wrote it.
    pub journal: Mutex<Option<(FileName, u64)>>,
    cleanups: Mutex<Vec<Cleanup>>,
    pub(super) cleanups_added: Notify,
    sweeping: tokio::sync::Mutex<()>,
}

/// A change to a file that is made in the background, and repeated until it succeeds.
#[derive(Clone, Copy)]
enum Cleanup {
    Delete(FileName),
    SetAside(FileName),
}

impl Disk {
    /// It keeps at most `max_files` open for reading, but at least two.
    pub fn new(
        number: usize,
        volume: Arc<dyn Volume>,
        health: Arc<Health>,
        space: DiskSpace,
        max_files: usize,
    ) -> Arc<Self> {
        let half = (max_files / 2).clamp(1, Semaphore::MAX_PERMITS);
        Arc::new(Self {
            number,
            volume,
            health,
            open_files: Lru::new(half),
            readers: Semaphore::new(half),
            space: Mutex::new(space),
            used_bytes: AtomicU64::new(0),
            journal: Mutex::default(),
            cleanups: Mutex::default(),
            cleanups_added: Notify::new(),
            sweeping: tokio::sync::Mutex::default(),
        })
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
        DirVolume::behind(&*self.volume)
    }

    /// Whether it can be written to, though it may be at its reserve or limit.
    pub fn works(&self) -> bool {
        self.health.state() == DiskState::Ok
    }

    /// The room that a planned stop would surely find here.
    pub fn dependable_room(&self) -> Footprint {
        self.space.lock().dependable(self.used_bytes.load(Relaxed))
    }

    pub fn free_bytes(&self) -> u64 {
        self.space.lock().free_bytes()
    }

    /// What segments may still take.
    pub fn usable_bytes(&self) -> u64 {
        self.space
            .lock()
            .usable_bytes(self.used_bytes.load(Relaxed))
    }

    pub fn open_files(&self) -> u64 {
        self.open_files.weight() as u64
    }

    pub fn stats(&self) -> DiskStats {
        let (limit_bytes, unreserved_bytes) = {
            let space = self.space.lock();
            (space.limit_bytes(), space.shared_bytes())
        };
        DiskStats {
            limit_bytes,
            unreserved_bytes,
            device: self.as_dir().map(DirVolume::device),
            path: self.path().to_owned(),
            state: self.state(),
            io: self.volume.engine(),
            free_bytes: self.free_bytes(),
            usable_bytes: self.usable_bytes(),
            used_bytes: self.used_bytes.load(Relaxed),
        }
    }

    async fn call<T: Send + 'static, F: Future<Output = io::Result<T>> + Send + 'static>(
        &self,
        operation: impl FnOnce(Arc<dyn Volume>) -> F,
    ) -> io::Result<T> {
        self.health.watch(operation(self.volume.clone())).await
    }

    pub async fn list(&self) -> io::Result<Vec<(String, u64)>> {
        self.call(|volume| async move { volume.list().await }).await
    }

    /// Fails as [missing](is_missing) if something has deleted the file or cut it short.
    pub async fn confirm(&self, name: FileName, bytes: u64) -> io::Result<()> {
        let Some(dir) = self.as_dir().map(DirVolume::share) else {
            return Ok(());
        };
        let confirming = async move { dir.confirm(name, bytes).await };
        self.health.watch(confirming).await
    }

    pub async fn sync_names(&self) -> io::Result<()> {
        self.call(|volume| async move { volume.sync().await }).await
    }

    pub async fn rename(&self, from: impl Display, to: impl Display) -> io::Result<()> {
        let (from, to) = (from.to_string(), to.to_string());
        self.call(|volume| async move { volume.rename(&from, &to).await })
            .await
    }

    pub async fn remove(&self, name: impl Display) -> io::Result<()> {
        let name = name.to_string();
        self.call(|volume| async move { volume.remove(&name).await })
            .await
    }

    pub async fn create(&self, name: impl Display, access: Access) -> io::Result<Appender> {
        let name = name.to_string();
        let creating = self.call(|volume| async move { volume.create(&name, access).await });
        Ok(Appender::new(creating.await?, self.health.clone()))
    }

    /// Reads the start of a file, without keeping it open.
    pub async fn read_start(&self, name: impl Display, bytes: usize) -> io::Result<Vec<u8>> {
        let file = self.open(name.to_string(), Access::Buffered).await?;
        let reading = read_all(file, 0, Backing::zeroed(bytes));
        self.health.watch(reading).await?.into_heap()
    }

    /// Fills `buffer`. The read keeps `charge` for as long as it keeps the buffer, even if the
    /// caller gives up.
    pub async fn read(
        &self,
        name: FileName,
        offset: u64,
        buffer: Backing,
        charge: Option<Arc<Charge>>,
    ) -> io::Result<Backing> {
        let _permit = self.readers.acquire().await.map_err(io::Error::other)?;
        let file = match self.open_files.get(&name) {
            Some(file) => file,
            None => {
                let access = match buffer {
                    Backing::Pages(_) => Access::Aligned,
                    Backing::Heap(_) => Access::Buffered,
                };
                let file = self.open(name.to_string(), access).await?;
                self.open_files.insert(name, file.clone(), 1);
                file
            }
        };
        let reading = read_all(file, offset, buffer).inspect(|_| drop(charge));
        self.health.watch(reading).await
    }

    async fn open(&self, name: String, access: Access) -> io::Result<Arc<dyn VolumeFile>> {
        self.call(|volume| async move { volume.open(&name, access).await })
            .await
    }

    pub fn close(&self, name: FileName) {
        self.open_files.remove(&name);
    }

    pub fn delete_later(&self, name: FileName) {
        self.add_cleanup(Cleanup::Delete(name));
    }

    pub fn set_aside_later(&self, name: FileName) {
        self.add_cleanup(Cleanup::SetAside(name));
    }

    fn add_cleanup(&self, cleanup: Cleanup) {
        self.cleanups.lock().push(cleanup);
        self.cleanups_added.notify_one();
    }

    /// Tries every cleanup that was added before this call. Those that fail stay for the next.
    pub async fn sweep(&self) {
        let _alone = self.sweeping.lock().await;
        // A cleanup stays listed until it is done, in case this call is cancelled. Repeating one is
        // harmless.
        let cleanups = self.cleanups.lock().clone();
        let mut failed = Vec::new();
        for &cleanup in &cleanups {
            let outcome = match cleanup {
                Cleanup::Delete(name) => self.remove(name).await,
                Cleanup::SetAside(name) => self.rename(name, name.set_aside()).await,
            };
            if outcome.is_err_and(|error| !is_missing(&error)) {
                failed.push(cleanup);
            }
        }
        // Without a sync, a power cut could bring back half of a segment's files.
        if failed.len() < cleanups.len() && self.sync_names().await.is_ok() {
            self.cleanups.lock().splice(..cleanups.len(), failed);
        }
    }

    pub async fn measure(&self) -> io::Result<()> {
        let measuring = self.call(|volume| async move {
            match DirVolume::behind(&*volume) {
                Some(dir) => dir.measure().await,
                None => Ok((volume.space().await?, u64::MAX)),
            }
        });
        let (space, free_files) = measuring.await?;
        self.space.lock().measured(space, free_files);
        Ok(())
    }

    /// Whether something has deleted the journal, or has lately replaced the folder, its lock or
    /// its id.
    pub async fn is_disturbed(&self) -> bool {
        if let Some(dir) = self.as_dir().map(DirVolume::share) {
            // A failure is blamed on the disk, and makes every later call fail too.
            self.health.watch(dir.audit_identity()).await.ok();
        }
        let journal = *self.journal.lock();
        // Either call also puts back the directory's lock and id if they are missing.
        let looked = match journal {
            Some((name, bytes)) => self.confirm(name, bytes).await,
            None => self.measure().await,
        };
        // The store itself deletes a journal once it has a newer one, which is no disturbance.
        let is_gone =
            looked.is_err_and(|error| is_missing(&error)) && *self.journal.lock() == journal;
        self.as_dir().is_some_and(DirVolume::take_restored) || is_gone
    }
}

async fn read_all(
    file: Arc<dyn VolumeFile>,
    mut offset: u64,
    backing: Backing,
) -> io::Result<Backing> {
    let mut buffer = IoBuffer::new(backing);
    while buffer.remaining() > 0 {
        let moved;
        (buffer, moved) = file.clone().read_at(offset, buffer).await?;
        if moved == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        buffer.advance(moved);
        offset += moved as u64;
    }
    Ok(buffer.backing)
}
