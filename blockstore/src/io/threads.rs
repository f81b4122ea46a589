//! Keeps a file system that hangs from taking all of the runtime's blocking threads.
//!
//! A thread that is stuck in a system call cannot be taken back, and a tokio runtime has 512 by
//! default. So a store's directories share 256 of them, and a `file://` bucket gets 184.

use std::io;
use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// What all directories of a store may take together.
pub const DIRECTORY_THREADS: usize = 256;

/// What a `file://` bucket may have under way. One write may take ten threads, if it deletes.
pub const BUCKET_READS: usize = 64;
pub const BUCKET_WRITES: usize = 12;

/// A bound on blocking work. Work counts until it really ends, even if its caller gives up.
#[derive(Debug)]
pub struct ThreadLimit(Arc<Semaphore>);

impl ThreadLimit {
    pub fn new(threads: usize) -> Self {
        Self(Arc::new(Semaphore::new(threads)))
    }

    /// Waits for a turn, which whatever does the work must keep until it is done.
    pub async fn turn(&self) -> io::Result<OwnedSemaphorePermit> {
        let turn = self.0.clone().acquire_owned().await;
        turn.map_err(io::Error::other)
    }

    /// Runs `work` on a blocking thread, in its turn.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let turn = self.turn().await?;
        blocking(move || {
            let _turn = turn;
            work()
        })
        .await
    }
}

/// Runs `work` on a blocking thread. The caller must bound how often it does so.
#[expect(clippy::disallowed_methods, reason = "calls on real files block")]
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await?
}
