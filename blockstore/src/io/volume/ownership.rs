//! Makes sure that a path still leads to the folder that the store has locked.
//!
//! Cleaners delete folders and files, and mounts come and go. Open files go on working all the
//! same, but what is written to them is out of the next start's reach.

use std::fs::{self, DirBuilder, File, Metadata, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use parking_lot::RwLock;
use rustix::fs::OFlags;

use super::syscalls::{CREATE, open_private};
use crate::error::{Error, ErrorKind, Result};
use crate::format::{Flaw, IDENTITY, Kind, LOCK, MAX_IDENTITY_BYTES, NEW_IDENTITY, frame};

/// A store that was just dropped or killed keeps its lock until its last I/O has ended.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub struct Ownership {
    pub path: PathBuf,
    lock: RwLock<Lock>,
    /// The content of the file with the server's id, once recovery has settled it.
    pub identity: OnceLock<Vec<u8>>,
    was_restored: AtomicBool,
    /// Whether the file with the id was seen to have other content, and has not been put right.
    is_overwritten: AtomicBool,
}

#[derive(Debug)]
struct Lock {
    /// The locked file. While it is open, no other file can get its inode.
    _file: File,
    inode: (u64, u64),
    folder_device: u64,
}

fn inode(about: &Metadata) -> (u64, u64) {
    (about.dev(), about.ino())
}

fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

impl Lock {
    /// Gives nothing if another store has the lock.
    fn try_take(dir: &Path) -> io::Result<Option<Self>> {
        let file = open_private(&dir.join(LOCK), OFlags::WRONLY | OFlags::CREATE)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self {
                inode: inode(&file.metadata()?),
                folder_device: fs::metadata(dir)?.dev(),
                _file: file,
            })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    fn is_in(&self, dir: &Path) -> io::Result<bool> {
        let found = if_present(fs::symlink_metadata(dir.join(LOCK)))?;
        Ok(found.is_some_and(|about| inode(&about) == self.inode))
    }
}

impl Ownership {
    /// Creates the folder if need be, and locks it.
    #[expect(
        clippy::disallowed_methods,
        reason = "it waits on a blocking thread for a real lock"
    )]
    pub fn take(path: PathBuf) -> Result<Self> {
        let unusable = |error| Error::io(format!("write to directory {path:?}"), &error);
        let created = DirBuilder::new().recursive(true).mode(0o700).create(&path);
        created.map_err(unusable)?;
        let deadline = Instant::now() + LOCK_PATIENCE;
        let lock = loop {
            match Lock::try_take(&path).map_err(unusable)? {
                Some(lock) => break lock,
                None if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(5)),
                None => {
                    let message = format!(
                        "directory {path:?} is locked by another server, or is given twice"
                    );
                    return Err(Error::new(ErrorKind::Io, message));
                }
            }
        };
        Ok(Self {
            path,
            lock: RwLock::new(lock),
            identity: OnceLock::new(),
            was_restored: AtomicBool::new(false),
            is_overwritten: AtomicBool::new(false),
        })
    }

    pub fn device(&self) -> u64 {
        self.lock.read().folder_device
    }

    /// Whether the lock or the id was put back since the last call. If so, other files may be
    /// missing too.
    pub fn take_restored(&self) -> bool {
        self.was_restored.swap(false, SeqCst)
    }

    /// Succeeds if the folder has this store's lock and id, or they can be put back. The error is
    /// never `NotFound`, which would pass for the loss of a file in a folder that may yet return.
    pub fn check(&self) -> io::Result<()> {
        let Some(identity) = self.identity.get() else {
            return Ok(());
        };
        if self.is_intact(&self.lock.read())? {
            return Ok(());
        }
        let restored = if_present(self.restore(&mut self.lock.write(), identity))?;
        restored.ok_or_else(|| io::Error::other("the folder is gone"))
    }

    /// Like [`Self::check`], but also reads the id, which is too slow to do before every call.
    pub fn audit(&self) -> io::Result<()> {
        if self
            .read_identity()
            .is_ok_and(|found| self.identity.get().is_some_and(|own| found != *own))
        {
            self.is_overwritten.store(true, SeqCst);
        }
        self.check()
    }

    fn is_intact(&self, lock: &Lock) -> io::Result<bool> {
        Ok(!self.is_overwritten.load(SeqCst)
            && lock.is_in(&self.path)?
            && fs::exists(self.path.join(IDENTITY))?)
    }

    fn restore(&self, lock: &mut Lock, identity: &[u8]) -> io::Result<()> {
        if self.is_intact(lock)? {
            return Ok(());
        }
        // A damaged id names no server, so it counts as missing, as it does at a start.
        let is_damaged = |id: &[u8]| {
            matches!(
                frame::numbers::<1>(id, Kind::Identity),
                Err(Flaw::Damaged(_))
            )
        };
        let found = if_present(self.read_identity())?.filter(|id| !is_damaged(id));
        if found.as_ref().is_some_and(|found| found != identity) {
            return Err(io::Error::other("the folder now has another server's id"));
        }
        // An empty folder on another file system is what an unmounted disk leaves. The next mount
        // would hide whatever was put there.
        if found.is_none() && fs::metadata(&self.path)?.dev() != lock.folder_device {
            return Err(io::Error::other("the folder is now on another file system"));
        }
        if !lock.is_in(&self.path)? {
            let taken = Lock::try_take(&self.path)?;
            *lock =
                taken.ok_or_else(|| io::Error::other("another server has locked the folder"))?;
        }
        self.was_restored.store(true, SeqCst);
        if found.is_none() {
            self.write_identity(identity)?;
        }
        self.is_overwritten.store(false, SeqCst);
        tracing::warn!(
            disk = ?self.path,
            "something has replaced the folder or deleted files from it; it is in use again"
        );
        Ok(())
    }

    fn read_identity(&self) -> io::Result<Vec<u8>> {
        let file = open_private(&self.path.join(IDENTITY), OFlags::RDONLY)?;
        let mut content = Vec::new();
        file.take(MAX_IDENTITY_BYTES).read_to_end(&mut content)?;
        Ok(content)
    }

    fn write_identity(&self, identity: &[u8]) -> io::Result<()> {
        let draft = self.path.join(NEW_IDENTITY);
        let mut file = open_private(&draft, CREATE)?;
        file.write_all(identity)?;
        file.sync_data()?;
        fs::rename(draft, self.path.join(IDENTITY))?;
        File::open(&self.path)?.sync_all()
    }
}
