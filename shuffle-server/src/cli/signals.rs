//! The wait for SIGTERM or Ctrl-C.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinHandle;

use crate::logs;

/// From this call on, those signals end the wait and not the process.
pub fn stop() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// The start of a master or a server. It may hang on a file or a disk, and nothing has been
/// acknowledged yet, so a signal ends the process at once.
pub struct Starting {
    is_over: Arc<Mutex<bool>>,
    signalled: JoinHandle<()>,
}

impl Starting {
    pub fn begin() -> io::Result<Self> {
        let (stop, is_over) = (stop()?, Arc::new(Mutex::new(false)));
        let seen = is_over.clone();
        let signalled = tokio::spawn(async move {
            stop.await;
            // The lock is held during the exit, so that the process cannot begin to serve.
            let is_over = seen.lock();
            if !*is_over {
                logs::exit(0);
            }
        });
        Ok(Self { is_over, signalled })
    }

    /// From this call on, a signal ends the returned wait and not the process.
    pub fn end(self) -> impl Future<Output = ()> {
        *self.is_over.lock() = true;
        async { drop(self.signalled.await) }
    }
}
