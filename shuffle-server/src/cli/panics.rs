//! What a panic does to a master or a server.

use std::backtrace::{Backtrace, BacktraceStatus};

use faro_blockstore::Bucket;

use crate::logs;

/// What Rust exits with after a panic in the main thread.
const PANICKED: u8 = 101;

/// From now on, a panic in any thread or task is logged and ends the process. Without that task it
/// would look healthy and do half of its work, whereas a crash is a fault that the cluster handles.
pub fn end_the_process() {
    std::panic::set_hook(Box::new(|panic| {
        if Bucket::expects_panic() {
            return;
        }
        let backtrace = Backtrace::capture();
        tracing::error!(
            target: logs::VITAL_RECORD,
            at = panic.location().map(ToString::to_string),
            backtrace = (backtrace.status() == BacktraceStatus::Captured)
                .then(|| tracing::field::display(&backtrace)),
            "exiting after a panic: {}",
            panic.payload_as_str().unwrap_or("no message"),
        );
        logs::exit(PANICKED);
    }));
}
