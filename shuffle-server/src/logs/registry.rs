//! All of the process's sinks, and what they have lost.
//!
//! A record that its file does not take goes to standard error. If that does not take a vital one
//! either, the record is lost, and a metric and the exit status say so.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;

use super::sink::{Outlet, Sink};

/// Marks records in the process's own log, which keeps them whatever its level.
pub const RECORD: &str = "faro_record";

/// Marks those of them that may use the room which ordinary lines must leave.
pub const VITAL_RECORD: &str = "faro_record::vital";

/// How long a master's or a server's start, and its exit, wait for each log.
pub const PATIENCE: Duration = Duration::from_secs(3);

/// The status of an exit that would have been a success, had no record been lost.
const RECORDS_LOST: u8 = 3;

/// By name, in the order in which they were started. Standard error is the first.
static SINKS: Mutex<Vec<(&str, Arc<Sink>)>> = Mutex::new(Vec::new());

static LOST_RECORDS: AtomicU64 = AtomicU64::new(0);

pub fn start(name: &'static str, outlet: impl Outlet, bytes: usize) -> io::Result<Arc<Sink>> {
    let sink = Sink::start(outlet, bytes)?;
    SINKS.lock().push((name, sink.clone()));
    Ok(sink)
}

pub fn dropped_lines() -> Vec<(&'static str, u64)> {
    let sinks = SINKS.lock();
    let counts = sinks.iter().map(|(name, sink)| (*name, sink.dropped()));
    counts.collect()
}

pub fn note_lost_record() {
    LOST_RECORDS.fetch_add(1, Relaxed);
}

pub fn lost_records() -> u64 {
    LOST_RECORDS.load(Relaxed)
}

/// Writes what is queued, and returns the status with which to exit in place of `status`.
pub fn close(status: u8, patience: Duration) -> u8 {
    let sinks = SINKS.lock().clone();
    // Standard error comes last, since it takes what the others are left with.
    for (_, sink) in sinks.iter().rev() {
        sink.close(patience);
    }
    match status {
        0 if lost_records() > 0 => RECORDS_LOST,
        _ => status,
    }
}

/// Ends the process from any thread.
pub fn exit(status: u8) -> ! {
    std::process::exit(close(status, PATIENCE).into())
}
