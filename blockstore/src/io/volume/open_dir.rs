//! What a directory and its open files share.

use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use rustix::fs::OFlags;

use super::mode::IoMode;
use super::ownership::Ownership;
use super::shortage::SpareDescriptors;
use super::syscalls::{CREATE, open_private};
use super::uring::Ring;
use crate::error::{Error, Result};
use crate::format::{ALIGN_BYTES, PROBE};
use crate::io::threads::ThreadLimit;

#[derive(Debug)]
pub struct OpenDir {
    pub ring: Option<Ring>,
    pub direct: bool,
    /// Reads have threads of their own, so that however many hang, slices can still be evicted.
    pub read_threads: ThreadLimit,
    pub write_threads: ThreadLimit,
    pub spares: SpareDescriptors,
    pub folder: Ownership,
}

impl OpenDir {
    pub fn open(path: PathBuf, mode: IoMode, threads: usize) -> Result<Self> {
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
            read_threads: ThreadLimit::new(threads / 2),
            write_threads: ThreadLimit::new(threads / 2),
            spares,
            folder,
        })
    }

    pub fn path(&self) -> &Path {
        &self.folder.path
    }

    pub fn join(&self, name: impl ToString) -> PathBuf {
        self.path().join(name.to_string())
    }
}

/// Tries a direct write, because some file systems accept the flag and refuse only the write.
fn has_direct_io(dir: &Path) -> bool {
    let path = dir.join(PROBE);
    let zeros = vec![0; 2 * ALIGN_BYTES];
    let skip = zeros.as_ptr().addr().wrapping_neg() % ALIGN_BYTES;
    let written = open_private(&path, CREATE | OFlags::DIRECT)
        .and_then(|file| file.write_all_at(&zeros[skip..skip + ALIGN_BYTES], 0));
    // If the file cannot be deleted, the next test write replaces it.
    fs::remove_file(&path).ok();
    !written.is_err_and(|error| {
        use io::ErrorKind::{InvalidInput, Unsupported};
        matches!(error.kind(), InvalidInput | Unsupported)
    })
}
