//! A directory on a local file system.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use rustix::fs::OFlags;

use super::file::{CREATE, DirFile, blocking, open_private};
use super::ownership::Ownership;
use super::shortage::{SpareDescriptors, retry};
use super::uring::Ring;
use super::{ALIGN_BYTES, Access, Space, Volume, VolumeFile};
use crate::IoMode;
use crate::disk::names::{self, FileName};
use crate::error::{Error, Result, is_shortage};

/// The [`Volume`] for a directory. It locks the directory for as long as it or its files live.
#[derive(Debug)]
pub struct DirVolume(Arc<Dir>);

#[derive(Debug)]
pub(super) struct Dir {
    pub ring: Option<Ring>,
    direct: bool,
    spares: SpareDescriptors,
    folder: Ownership,
}

impl DirVolume {
    /// Creates the directory if need be, locks it, and finds out which kinds of I/O work there.
    pub async fn open(path: impl Into<PathBuf>, mode: IoMode) -> Result<Self> {
        let path = path.into();
        let opened = blocking(move || Ok(Dir::open(path, mode))).await;
        Ok(Self(Arc::new(opened.map_err(|_| Error::closed())??)))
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

    /// The number of its file system.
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

    /// Does `work` if the path still leads to the store's directory, and again after a shortage.
    async fn with_dir<T: Send + 'static>(
        &self,
        work: impl Fn(&Dir) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let dir = self.0.clone();
        let attempt = move || {
            dir.folder.check()?;
            // The directory may have gone in between, and then the error is not about one file.
            work(&dir).or_else(|error| dir.folder.check().and(Err(error)))
        };
        blocking(move || retry(is_shortage, attempt)).await
    }

    async fn file(
        &self,
        name: &str,
        mut flags: OFlags,
        access: Access,
    ) -> io::Result<Arc<dyn VolumeFile>> {
        let is_new = flags.contains(OFlags::CREATE);
        flags.set(OFlags::DIRECT, self.0.direct && access == Access::Aligned);
        // If something cuts the file short, its size then shows that. Otherwise it gets a hole.
        flags.set(OFlags::APPEND, is_new && access == Access::Buffered);
        let name = name.to_owned();
        let opening = self.with_dir(move |dir| {
            let open = || open_private(&dir.join(&name), flags);
            if is_new {
                dir.spares.lend(open)
            } else {
                open()
            }
        });
        Ok(Arc::new(DirFile::new(opening.await?, self.0.clone())))
    }
}

impl Dir {
    fn open(path: PathBuf, mode: IoMode) -> Result<Self> {
        let folder = Ownership::take(path)?;
        let ring = match (mode != IoMode::Plain).then(Ring::start) {
            Some(Err(error)) if mode == IoMode::Uring => {
                return Err(Error::io("use io_uring, which was asked for", &error));
            }
            Some(Err(error)) => {
                tracing::info!(%error, "io_uring is not available; using plain I/O");
                None
            }
            started => started.and_then(Result::ok),
        };
        let spares = SpareDescriptors::default();
        spares.refill();
        Ok(Self {
            direct: has_direct_io(&folder.path),
            ring,
            spares,
            folder,
        })
    }

    fn path(&self) -> &Path {
        &self.folder.path
    }

    fn join(&self, name: impl ToString) -> PathBuf {
        self.path().join(name.to_string())
    }
}

/// Some file systems refuse the flag, and others only the write.
fn has_direct_io(dir: &Path) -> bool {
    let path = dir.join(names::PROBE);
    let zeros = vec![0; 2 * ALIGN_BYTES];
    let skip = zeros.as_ptr().addr().wrapping_neg() % ALIGN_BYTES;
    let written = open_private(&path, CREATE | OFlags::DIRECT)
        .and_then(|file| file.write_all_at(&zeros[skip..skip + ALIGN_BYTES], 0));
    // If it stays, the next probe overwrites it.
    fs::remove_file(&path).ok();
    !written.is_err_and(|error| {
        use io::ErrorKind::{InvalidInput, Unsupported};
        matches!(error.kind(), InvalidInput | Unsupported)
    })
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

    fn as_dir(&self) -> Option<&DirVolume> {
        Some(self)
    }
}
