//! Watches every operation on a disk for errors and for hanging.

use std::io;
use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use faro_host::Host;
use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::stats::DiskState;
use crate::error::{is_out_of_space, is_shortage};

/// The deadline is waited out in this many steps. A process that was frozen for long uses up only
/// one of them, and so blames no disk when it wakes.
const DEADLINE_STEPS: u32 = 4;

/// The wait after a segment could not be written for a cause that was not blamed on the disk.
const SETBACK_PAUSE: Duration = Duration::from_millis(100);

/// After this many such failures in a row, the disk is blamed after all, so that writers go
/// elsewhere.
const MAX_SETBACKS: usize = 30;

pub struct Health {
    host: Host,
    path: PathBuf,
    hung_after: Duration,
    in_flight: AtomicUsize,
    /// How many operations have passed their deadline and not ended yet.
    overdue: AtomicUsize,
    setbacks: AtomicUsize,
    /// The state that the last error put the disk in, until a test write succeeds.
    fault: Mutex<Option<DiskState>>,
}

fn hung() -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, "the disk does not answer")
}

impl Health {
    pub fn new(path: PathBuf, hung_after: Duration, host: &Host) -> Arc<Self> {
        Arc::new(Self {
            host: host.clone(),
            path,
            hung_after,
            in_flight: AtomicUsize::new(0),
            overdue: AtomicUsize::new(0),
            setbacks: AtomicUsize::new(0),
            fault: Mutex::new(None),
        })
    }

    pub fn state(&self) -> DiskState {
        match self.overdue.load(SeqCst) {
            0 => self.fault.lock().unwrap_or(DiskState::Ok),
            _ => DiskState::Hung,
        }
    }

    pub fn queue_depth(&self) -> usize {
        self.in_flight.load(SeqCst)
    }

    /// Takes the disk out of service until a test write succeeds, unless the error is a shortage.
    pub fn blame(&self, error: &io::Error) {
        if is_shortage(error) {
            return;
        }
        let state = match is_out_of_space(error) {
            true => DiskState::Full,
            false => DiskState::Failing,
        };
        if self.fault.lock().replace(state).is_none() {
            tracing::warn!(disk = ?self.path, %error, "a disk gets no new segments for now");
        }
    }

    /// Pauses after a segment could not be written, so that the next try does not come at once.
    pub async fn back_off(&self, cause: impl ToString) {
        if self.state() != DiskState::Ok {
            return;
        }
        if self.setbacks.fetch_add(1, SeqCst) >= MAX_SETBACKS {
            return self.blame(&io::Error::other(cause.to_string()));
        }
        tokio::time::sleep(SETBACK_PAUSE).await;
    }

    /// Notes that a segment was written, which ends a series of failures.
    pub fn note_segment(&self) {
        self.setbacks.store(0, SeqCst);
    }

    pub fn clear_fault(&self) {
        if self.fault.lock().take().is_some() {
            tracing::info!(disk = ?self.path, "a disk works again");
        }
    }

    /// Runs `operation` in the caller's task. If the caller gives up, or gets the error that it is
    /// overdue, a new task runs it to its end.
    pub async fn watch<T: Send + 'static>(
        self: &Arc<Self>,
        operation: impl Future<Output = io::Result<T>> + Send + 'static,
    ) -> io::Result<T> {
        if self.overdue.load(SeqCst) > 0 {
            return Err(hung());
        }
        self.in_flight.fetch_add(1, SeqCst);
        // A volume that was plugged in may panic, which costs only its disk.
        let operation = AssertUnwindSafe(operation).catch_unwind();
        let panicked = |_| Err(io::Error::other("the disk's volume has panicked"));
        let mut watched = Watched {
            health: self.clone(),
            operation: Some(Box::pin(
                operation.map(move |it| it.unwrap_or_else(panicked)),
            )),
            steps_left: DEADLINE_STEPS,
            has_caller: true,
        };
        watched.until_overdue().await.unwrap_or_else(|| Err(hung()))
    }

    /// The same in a task of its own, so that the caller can do other work meanwhile.
    pub fn start<T: Send + 'static>(
        self: &Arc<Self>,
        operation: impl Future<Output = io::Result<T>> + Send + 'static,
    ) -> BoxFuture<'static, io::Result<T>> {
        let health = self.clone();
        let task = (self.host).spawn_joined(async move { health.watch(operation).await });
        Box::pin(async { task.await.map_err(io::Error::other)? })
    }
}

/// An operation that counts as in flight.
struct Watched<T: Send + 'static> {
    health: Arc<Health>,
    /// `None` once it has ended.
    operation: Option<BoxFuture<'static, io::Result<T>>>,
    /// With none left, it counts as overdue.
    steps_left: u32,
    has_caller: bool,
}

impl<T: Send + 'static> Watched<T> {
    async fn until_overdue(&mut self) -> Option<io::Result<T>> {
        let health = &self.health;
        while self.steps_left > 0 {
            let step = health.hung_after / DEADLINE_STEPS;
            if let Ok(result) = tokio::time::timeout(step, self.operation.as_mut()?).await {
                self.operation = None;
                // A file that is missing or short says nothing about the disk.
                if let Some(error) = result.as_ref().err().filter(|error| !is_missing(error)) {
                    health.blame(error);
                }
                return Some(result);
            }
            self.steps_left -= 1;
            if self.steps_left == 0 {
                health.overdue.fetch_add(1, SeqCst);
                health.blame(&hung());
            }
        }
        None
    }

    async fn run_to_end(mut self) {
        self.until_overdue().await;
        if let Some(overdue) = &mut self.operation {
            overdue.await.ok();
        }
    }
}

impl<T: Send + 'static> Drop for Watched<T> {
    fn drop(&mut self) {
        let health = &self.health;
        if self.operation.is_some() && self.has_caller && Handle::try_current().is_ok() {
            let abandoned = Self {
                health: health.clone(),
                operation: self.operation.take(),
                steps_left: self.steps_left,
                has_caller: false,
            };
            health.host.spawn_joined(abandoned.run_to_end());
            return;
        }
        health.in_flight.fetch_sub(1, SeqCst);
        (health.overdue).fetch_sub(usize::from(self.steps_left == 0), SeqCst);
    }
}

/// Whether a file is gone, or shorter than it should be.
pub fn is_missing(error: &io::Error) -> bool {
    use io::ErrorKind::{NotFound, UnexpectedEof};
    matches!(error.kind(), NotFound | UnexpectedEof)
}
