//! The wait for SIGTERM or Ctrl-C.

use std::io;

use tokio::signal::unix::{SignalKind, signal};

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
