//! A directory on a local file system.

use std::any::Any;
use std::fs::{self, File};
use std::io;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use rustix::fs::OFlags;

use super::file::DirFile;
use super::mode::IoMode;
use super::open_dir::OpenDir;
use super::shortage::retry;
use super::syscalls::{CREATE, open_private};
use super::traits::{Access, Space, Volume, VolumeFile};
use crate::error::{Error, Result, is_shortage};
use crate::format::FileName;
use crate::io::threads::{DIRECTORY_THREADS, ThreadLimit, blocking};

/// A directory that is opened by itself gets the threads of one among this many.
const USUAL_DIRECTORIES: usize = 8;

/// The [`Volume`] for a directory. It locks the directory for as long as it or its files live.
#[derive(Debug)]
pub struct DirVolume(Arc<OpenDir>);

// No code of a caller's runs under its locks, so a caller's panic leaves nothing half changed.
impl UnwindSafe for DirVolume {}
impl RefUnwindSafe for DirVolume {}

impl DirVolume {
    /// Creates the directory if need be, locks it, and finds out which kinds of I/O work there.
    pub async fn open(path: impl Into<PathBuf>, mode: IoMode) -> Result<Self> {
        Self::open_among(path.into(), mode, USUAL_DIRECTORIES).await
    }

    /// Opens one of a store's `count` disks, which decides its share of the blocking threads.
    pub(crate) async fn open_among(path: PathBuf, mode: IoMode, count: usize) -> Result<Self> {
        let threads = DIRECTORY_THREADS / count;
        let opened = blocking(move || Ok(OpenDir::open(path, mode, threads))).await;
        Ok(Self(Arc::new(opened.map_err(|_| Error::closed())??)))
    }

    /// The directory that `volume` is, if it is one.
    pub(crate) fn behind(volume: &dyn Volume) -> Option<&Self> {
        volume.as_any_volume()?.downcast_ref()
    }

    pub(crate) fn share(&self) -> Self {
        Self(self.0.clone())
    }

    /// From now on the directory is used only while it has this id, or none and can be given it.
    pub(crate) fn guard(&self, identity: Vec<u8>) {
        self.0.folder.identity.get_or_init(|| identity);
    }

    /// Whether the lock or the id had to be put back since the last call.
    pub(crate) fn take_restored(&self) -> bool {
        self.0.folder.take_restored()
    }

    /// The device number of its file system.
    pub(crate) fn device(&self) -> u64 {
        self.0.folder.device()
    }

    pub(crate) fn refill_spare_descriptors(&self) {
        self.0.spares.refill();
    }

    /// Fails unless the next start would find this file, with at least `bytes`.
    pub(crate) async fn confirm(&self, name: FileName, bytes: u64) -> io::Result<()> {
        let size = self.with_dir(move |dir| Ok(fs::metadata(dir.join(name))?.len()));
        match size.await? >= bytes {
            true => Ok(()),
            false => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }

    /// Fails if the id was overwritten with another server's. A damaged one is put back.
    pub(crate) async fn audit_identity(self) -> io::Result<()> {
        self.with_dir(|dir| dir.folder.audit()).await
    }

    /// The space, and how many more files the file system can have.
    pub(crate) async fn measure(&self) -> io::Result<(Space, u64)> {
        let measuring = self.with_dir(|dir| Ok(rustix::fs::statvfs(dir.path())?));
        let about = measuring.await?;
        // A file system with no set size, such as ramfs, reports zeros.
        let bytes = |blocks: u64| match about.f_blocks {
            0 => 1 << 50,
            _ => blocks.saturating_mul(about.f_frsize),
        };
        let space = Space {
            free_bytes: bytes(about.f_bavail),
            total_bytes: bytes(about.f_blocks),
        };
        match about.f_files {
            0 => Ok((space, u64::MAX)),
            _ => Ok((space, about.f_favail)),
        }
    }

    /// Does `work` on one of the threads for writes. See [`Self::on_threads`].
    async fn with_dir<T: Send + 'static>(
        &self,
        work: impl Fn(&OpenDir) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        self.on_threads(&self.0.write_threads, work).await
    }

    /// Does `work` if the path still leads to the store's directory, and again after a shortage.
    async fn on_threads<T: Send + 'static>(
        &self,
        threads: &ThreadLimit,
        work: impl Fn(&OpenDir) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let dir = self.0.clone();
        let attempt = move || {
            dir.folder.check()?;
            // If the directory went away in between, report that, and not the loss of one file.
            work(&dir).or_else(|error| dir.folder.check().and(Err(error)))
        };
        threads.run(move || retry(is_shortage, attempt)).await
    }

    async fn file(
        &self,
        name: &str,
        mut flags: OFlags,
        access: Access,
    ) -> io::Result<Arc<dyn VolumeFile>> {
        let is_new = flags.contains(OFlags::CREATE);
        flags.set(OFlags::DIRECT, self.0.direct && access == Access::Aligned);
        // With `APPEND`, a file that something cuts short stays too short, and so is noticed.
        // Without it, the next write would leave a hole.
        flags.set(OFlags::APPEND, is_new && access == Access::Buffered);
        let name = name.to_owned();
        let threads = match is_new {
            true => &self.0.write_threads,
            false => &self.0.read_threads,
        };
        let opening = self.on_threads(threads, move |dir| {
            let open = || open_private(&dir.join(&name), flags);
            match is_new {
                true => dir.spares.lend(open),
                false => open(),
            }
        });
        let (file, dir) = (opening.await?, self.0.clone());
        Ok(Arc::new(DirFile { file, dir }))
    }
}

#[async_trait]
impl Volume for DirVolume {
    fn path(&self) -> &Path {
        self.0.path()
    }

    fn engine(&self) -> String {
        let engine = self.0.ring.as_ref().map_or("plain", |_| "io_uring");
        let caching = if self.0.direct { "direct" } else { "buffered" };
        format!("{engine}, {caching}")
    }

    async fn list(&self) -> io::Result<Vec<(String, u64)>> {
        self.with_dir(|dir| {
            let mut files = Vec::new();
            for entry in fs::read_dir(dir.path())? {
                let entry = entry?;
                match (entry.file_name().into_string(), entry.metadata()) {
                    (Ok(name), Ok(about)) if about.is_file() => files.push((name, about.len())),
                    (_, Err(error)) if error.kind() != io::ErrorKind::NotFound => {
                        return Err(error);
                    }
                    _ => {}
                }
            }
            Ok(files)
        })
        .await
    }

    async fn create(&self, name: &str, access: Access) -> io::Result<Arc<dyn VolumeFile>> {
        self.file(name, CREATE, access).await
    }

    async fn open(&self, name: &str, access: Access) -> io::Result<Arc<dyn VolumeFile>> {
        self.file(name, OFlags::RDONLY, access).await
    }

    async fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let (from, to) = (from.to_owned(), to.to_owned());
        self.with_dir(move |dir| fs::rename(dir.join(&from), dir.join(&to)))
            .await
    }

    async fn remove(&self, name: &str) -> io::Result<()> {
        let name = name.to_owned();
        self.with_dir(move |dir| fs::remove_file(dir.join(&name)))
            .await
    }

    async fn sync(&self) -> io::Result<()> {
        self.with_dir(|dir| dir.spares.lend(|| File::open(dir.path()))?.sync_all())
            .await
    }

    async fn space(&self) -> io::Result<Space> {
        Ok(self.measure().await?.0)
    }

    fn as_any_volume(&self) -> Option<&dyn Any> {
        Some(self)
    }
}
