//! Watches every operation on a disk for errors and for hanging.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use faro_host::Host;
use parking_lot::Mutex;
use tokio::sync::oneshot;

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

    /// Starts `operation` at once, and runs it to its end even if the caller gives up. The caller
    /// gets an error once it is overdue.
    pub fn watch<T, F>(
        self: &Arc<Self>,
        operation: F,
    ) -> impl Future<Output = io::Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: Future<Output = io::Result<T>> + Send + 'static,
    {
        let (reply, answer) = oneshot::channel();
        if self.overdue.load(SeqCst) == 0 {
            self.in_flight.fetch_add(1, SeqCst);
            self.host
                .spawn_joined(self.clone().supervise(Box::pin(operation), reply));
        }
        async { answer.await.unwrap_or_else(|_| Err(hung())) }
    }

    async fn supervise<T>(
        self: Arc<Self>,
        mut operation: impl Future<Output = io::Result<T>> + Unpin,
        reply: oneshot::Sender<io::Result<T>>,
    ) {
        for _ in 0..DEADLINE_STEPS {
            let step = tokio::time::timeout(self.hung_after / DEADLINE_STEPS, &mut operation);
            if let Ok(result) = step.await {
                match &result {
                    // A file that is missing or short says nothing about the disk.
                    Err(error) if is_missing(error) => {}
                    Err(error) => self.blame(error),
                    Ok(_) => {}
                }
                self.in_flight.fetch_sub(1, SeqCst);
                reply.send(result).ok();
                return;
            }
        }
        self.overdue.fetch_add(1, SeqCst);
        self.blame(&hung());
        drop(reply);
        operation.await.ok();
        self.in_flight.fetch_sub(1, SeqCst);
        self.overdue.fetch_sub(1, SeqCst);
    }
}

/// Whether a file is gone, or shorter than it should be.
pub fn is_missing(error: &io::Error) -> bool {
    use io::ErrorKind::{NotFound, UnexpectedEof};
    matches!(error.kind(), NotFound | UnexpectedEof)
}
