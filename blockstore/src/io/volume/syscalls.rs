//! What both I/O engines need to call the kernel.

use std::fs::File;
use std::io;
use std::path::Path;

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

use crate::error::is_shortage;

pub const CREATE: OFlags = OFlags::WRONLY.union(OFlags::CREATE).union(OFlags::TRUNC);

/// The kernel's limit on the pieces of one transfer. A longer one comes back short.
pub const MAX_VECTORS: usize = 1024;

#[derive(Debug, Clone, Copy)]
pub enum Operation {
    Read { offset: u64 },
    Write { offset: u64 },
    Sync,
}

impl Operation {
    pub fn may_repeat_after(self, error: &io::Error) -> bool {
        match (self, Errno::from_io_error(error)) {
            // io_uring cancels a request when it cannot start a worker thread.
            (_, Some(Errno::CANCELED)) => true,
            // The kernel may have dropped pages that it could not write, and a second sync would
            // not report that.
            (Self::Sync, Some(Errno::NOMEM)) => false,
            _ => is_shortage(error),
        }
    }
}

pub fn open_private(path: &Path, flags: OFlags) -> io::Result<File> {
    let flags = flags | OFlags::CLOEXEC | OFlags::NOFOLLOW;
    Ok(rustix::fs::open(path, flags, Mode::RUSR | Mode::WUSR)?.into())
}
