//! A file in a directory, served by io_uring or by plain system calls.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;

use async_trait::async_trait;
use rustix::io::{preadv, pwritev};

use super::buffer::{Backing, IoBuffer};
use super::open_dir::OpenDir;
use super::shortage::retry;
use super::syscalls::{MAX_VECTORS, Operation};
use super::traits::VolumeFile;

pub struct DirFile {
    pub file: File,
    pub dir: Arc<OpenDir>,
}

impl DirFile {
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
        let dir = self.dir.clone();
        let threads = match operation {
            Operation::Read { .. } => &dir.read_threads,
            _ => &dir.write_threads,
        };
        let work = move || {
            let moved = retry(may_repeat, || self.run_plainly(operation, &mut buffer))?;
            Ok((buffer, moved))
        };
        threads.run(work).await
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

impl AsRawFd for DirFile {
    fn as_raw_fd(&self) -> RawFd {
        self.file.as_raw_fd()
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
        let nothing = IoBuffer::new(Backing::zeroed(0));
        self.run(Operation::Sync, nothing).await.map(drop)
    }
}
