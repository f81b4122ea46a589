//! A file in a directory, served by io_uring or by plain system calls.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use rustix::fs::{Mode, OFlags};
use rustix::io::{Errno, preadv, pwritev};

use super::dir::Dir;
use super::shortage::retry;
use super::{Backing, IoBuffer, VolumeFile};
use crate::error::is_shortage;

pub const CREATE: OFlags = OFlags::WRONLY.union(OFlags::CREATE).union(OFlags::TRUNC);

/// The kernel's limit on the pieces of one transfer. A longer one comes back short.
pub const MAX_VECTORS: usize = 1024;

pub struct DirFile {
    pub file: File,
    dir: Arc<Dir>,
}

#[derive(Debug, Clone, Copy)]
pub enum Operation {
    Read { offset: u64 },
    Write { offset: u64 },
    Sync,
}

impl Operation {
    fn may_repeat_after(self, error: &io::Error) -> bool {
        match (self, Errno::from_io_error(error)) {
            // That is io_uring's answer when it cannot start a worker thread.
            (_, Some(Errno::CANCELED)) => true,
            // It may have dropped pages that it could not write, and a second sync would not tell.
            (Self::Sync, Some(Errno::NOMEM)) => false,
            _ => is_shortage(error),
        }
    }
}

pub fn open_private(path: &Path, flags: OFlags) -> io::Result<File> {
    let flags = flags | OFlags::CLOEXEC | OFlags::NOFOLLOW;
    Ok(rustix::fs::open(path, flags, Mode::RUSR | Mode::WUSR)?.into())
}

#[expect(clippy::disallowed_methods, reason = "calls on real files block")]
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await?
}

impl DirFile {
    pub(super) fn new(file: File, dir: Arc<Dir>) -> Self {
        Self { file, dir }
    }

    async fn run(
        self: Arc<Self>,
        operation: Operation,
        mut buffer: IoBuffer,
    ) -> io::Result<(IoBuffer, usize)> {
        let may_repeat = move |error: &io::Error| operation.may_repeat_after(error);
        if let Some(ring) = &self.dir.ring {
            let moved;
            (buffer, moved) = ring.run(self.clone(), operation, buffer).await?;
            // A plain call needs less of the kernel, and its thread can wait out a shortage.
            if !moved.as_ref().is_err_and(may_repeat) {
                return Ok((buffer, moved?));
            }
        }
        blocking(move || {
            let moved = retry(may_repeat, || self.run_plainly(operation, &mut buffer))?;
            Ok((buffer, moved))
        })
        .await
    }

    fn run_plainly(&self, operation: Operation, buffer: &mut IoBuffer) -> io::Result<usize> {
        let chunks = buffer.chunks_mut().into_iter().take(MAX_VECTORS);
        match operation {
            Operation::Read { offset } => {
                let mut vectors: Vec<_> = chunks.map(IoSliceMut::new).collect();
                Ok(preadv(&self.file, &mut vectors, offset)?)
            }
            Operation::Write { offset } => {
                let vectors: Vec<_> = chunks.map(|chunk| IoSlice::new(chunk)).collect();
                Ok(pwritev(&self.file, &vectors, offset)?)
            }
            Operation::Sync => self.file.sync_data().map(|()| 0),
        }
    }
}

#[async_trait]
impl VolumeFile for DirFile {
    async fn read_at(
        self: Arc<Self>,
        offset: u64,
        buffer: IoBuffer,
    ) -> io::Result<(IoBuffer, usize)> {
        self.run(Operation::Read { offset }, buffer).await
    }

    async fn write_at(
        self: Arc<Self>,
        offset: u64,
        buffer: IoBuffer,
    ) -> io::Result<(IoBuffer, usize)> {
        self.run(Operation::Write { offset }, buffer).await
    }

    async fn sync(self: Arc<Self>) -> io::Result<()> {
        let nothing = IoBuffer::new(Backing::Heap(Vec::new()));
        self.run(Operation::Sync, nothing).await.map(drop)
    }
}
