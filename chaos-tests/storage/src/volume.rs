//! The simulated disk, as the store sees it.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use faro_blockstore::{Access, IoBuffer, Space, Volume, VolumeFile};
use parking_lot::{Mutex, MutexGuard};
use rand::RngExt;
use rustix::io::Errno;

use crate::folder::{Change, File};
use crate::state::DiskModel;

#[derive(Debug, Clone)]
pub struct FaultyVolume {
    disk: Arc<Mutex<DiskModel>>,
    boot: u64,
}

struct FaultyFile {
    volume: FaultyVolume,
    content: File,
    /// What offsets and lengths must be multiples of.
    unit: usize,
}

const IDENTITY_BYTES: usize = 24;

impl FaultyVolume {
    pub fn new(disk: Arc<Mutex<DiskModel>>) -> Self {
        let boot = disk.lock().boot;
        Self { disk, boot }
    }

    /// Lets an operation's time pass.
    async fn begin(&self, operation: &'static str) -> io::Result<MutexGuard<'_, DiskModel>> {
        let latency = {
            let sim = &mut *self.disk.lock();
            sim.faults.latency.mul_f64(sim.rng.random_range(0.5..1.0))
        };
        tokio::time::sleep(latency).await;
        let is_step = operation.contains("sync") || matches!(operation, "write" | "change");
        while self.disk.lock().must_wait(is_step) {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        let mut sim = self.disk.lock();
        if sim.boot != self.boot {
            return Err(Errno::NODEV.into());
        }
        if let Some(errno) = sim.faults.shortage {
            sim.count("shortage", 1);
            return Err(errno.into());
        }
        sim.count(operation, 1);
        Ok(sim)
    }

    /// A change that fails may or may not have been made.
    async fn change(
        &self,
        change: impl FnOnce(&DiskModel) -> io::Result<Change>,
    ) -> io::Result<()> {
        let mut sim = self.begin("change").await?;
        sim.maybe_fail("EIO", Errno::IO)?;
        let change = change(&sim)?;
        sim.folder.change(change);
        sim.maybe_fail("EIO", Errno::IO)
    }

    fn handle(&self, content: File, access: Access) -> Arc<dyn VolumeFile> {
        let unit = if access == Access::Aligned { 4096 } else { 1 };
        Arc::new(FaultyFile {
            volume: self.clone(),
            content,
            unit,
        })
    }
}

#[async_trait]
impl Volume for FaultyVolume {
    fn path(&self) -> &Path {
        Path::new("simulated")
    }

    fn engine(&self) -> String {
        "simulated".into()
    }

    async fn list(&self) -> io::Result<Vec<(String, u64)>> {
        Ok(self.begin("list").await?.folder.list())
    }

    async fn create(&self, name: &str, access: Access) -> io::Result<Arc<dyn VolumeFile>> {
        let content = File::default();
        self.change(|_| Ok(Change::Create(name.into(), content.clone())))
            .await?;
        Ok(self.handle(content, access))
    }

    async fn open(&self, name: &str, access: Access) -> io::Result<Arc<dyn VolumeFile>> {
        let mut sim = self.begin("open").await?;
        sim.maybe_fail("EIO", Errno::IO)?;
        Ok(self.handle(sim.file(name)?, access))
    }

    async fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.change(|sim| Ok(Change::Rename(from.into(), to.into(), sim.file(from)?)))
            .await
    }

    async fn remove(&self, name: &str) -> io::Result<()> {
        self.change(|sim| sim.file(name).map(|_| Change::Remove(name.into())))
            .await
    }

    async fn sync(&self) -> io::Result<()> {
        let mut sim = self.begin("sync").await?;
        sim.maybe_fail("failed sync", Errno::IO)?;
        sim.folder.sync();
        Ok(())
    }

    async fn space(&self) -> io::Result<Space> {
        let sim = self.begin("space").await?;
        let free_bytes = sim.capacity_bytes.saturating_sub(sim.folder.used_bytes());
        Ok(Space {
            free_bytes,
            total_bytes: sim.capacity_bytes,
        })
    }
}

impl FaultyFile {
    fn check_alignment(&self, offset: u64, buffer: &mut IoBuffer) {
        let chunks = buffer.chunks_mut();
        let bits = chunks.iter().fold(offset as usize, |bits, chunk| {
            bits | chunk.as_ptr().addr() | chunk.len()
        });
        assert!(bits.is_multiple_of(self.unit), "a transfer is not aligned");
    }
}

#[async_trait]
impl VolumeFile for FaultyFile {
    async fn read_at(
        self: Arc<Self>,
        offset: u64,
        mut buffer: IoBuffer,
    ) -> io::Result<(IoBuffer, usize)> {
        self.check_alignment(offset, &mut buffer);
        let (operation, amount) = match self.unit {
            1 => ("index read", "index bytes read"),
            _ => ("data read", "data bytes read"),
        };
        let mut sim = self.volume.begin(operation).await?;
        sim.maybe_fail("EIO", Errno::IO)?;
        if sim.faults.unreadable && self.content.lock().bytes.len() > IDENTITY_BYTES {
            return Err(Errno::IO.into());
        }
        let limit = sim.maybe_shorten("short read", buffer.remaining(), self.unit);
        let content = self.content.lock();
        let mut source = content
            .bytes
            .get(offset as usize..)
            .unwrap_or_default()
            .take(limit as u64);
        let moved = buffer
            .chunks_mut()
            .into_iter()
            .map(|chunk| source.read(chunk).unwrap())
            .sum();
        sim.count(amount, moved);
        Ok((buffer, moved))
    }

    async fn write_at(
        self: Arc<Self>,
        offset: u64,
        mut buffer: IoBuffer,
    ) -> io::Result<(IoBuffer, usize)> {
        self.check_alignment(offset, &mut buffer);
        let mut sim = self.volume.begin("write").await?;
        sim.maybe_fail("ENOSPC", Errno::NOSPC)?;
        let moved = sim.maybe_shorten("short write", buffer.remaining(), self.unit);
        if sim.folder.used_bytes() + moved as u64 > sim.capacity_bytes {
            sim.count("ENOSPC", 1);
            return Err(Errno::NOSPC.into());
        }
        let mut content = self.content.lock();
        assert_eq!(
            offset,
            content.bytes.len() as u64,
            "a write is not at the end"
        );
        assert!(
            !content.sync_failed,
            "a file is written after a failed sync"
        );
        buffer
            .chunks_mut()
            .into_iter()
            .for_each(|chunk| content.bytes.extend_from_slice(chunk));
        content.bytes.truncate(offset as usize + moved);
        sim.maybe_fail("EIO", Errno::IO)?;
        Ok((buffer, moved))
    }

    async fn sync(self: Arc<Self>) -> io::Result<()> {
        let mut sim = self.volume.begin("sync").await?;
        let mut content = self.content.lock();
        let outcome = sim.maybe_fail("failed sync", Errno::IO);
        content.sync_failed |= outcome.is_err();
        if !content.sync_failed {
            content.synced = content.bytes.len();
        }
        outcome
    }
}
