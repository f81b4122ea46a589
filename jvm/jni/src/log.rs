//! Sends the client's warnings to standard error, where cluster managers collect a JVM's log.
//!
//! A thread of its own does the writing. If the log's reader stalls, lines are dropped and counted,
//! so that the client goes on moving data and renewing its lease.

use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, LazyLock};

use tracing_subscriber::filter::LevelFilter;

const QUEUED_LINES: usize = 1024;

static LOG: LazyLock<Log> = LazyLock::new(|| Log::start(io::stderr()));

pub(crate) fn start() {
    // Fails only when an earlier client has done it.
    let _ = tracing_subscriber::fmt()
        .with_max_level(LevelFilter::WARN)
        .with_ansi(false)
        .with_writer(|| &*LOG)
        .try_init();
}

pub(crate) fn line(text: &str) {
    LOG.send(format!("{text}\n").into());
}

struct Log {
    lines: SyncSender<Vec<u8>>,
    dropped: Arc<AtomicUsize>,
}

impl Log {
    fn start(mut sink: impl Write + Send + 'static) -> Self {
        let (lines, queue) = sync_channel::<Vec<u8>>(QUEUED_LINES);
        let dropped = Arc::<AtomicUsize>::default();
        let unreported = dropped.clone();
        let write_all = move || {
            // A failure to log has nowhere to be reported.
            for line in queue {
                let _ = sink.write_all(&line);
                if let count @ 1.. = unreported.swap(0, Relaxed) {
                    let _ = writeln!(sink, "Faro dropped {count} lines: this log is read slowly");
                }
            }
        };
        // Without its thread, the log drops every line.
        let thread = std::thread::Builder::new().name("faro-log".into());
        let _ = thread.spawn(write_all);
        Self { lines, dropped }
    }

    fn send(&self, line: Vec<u8>) {
        if self.lines.try_send(line).is_err() {
            self.dropped.fetch_add(1, Relaxed);
        }
    }
}

/// The subscriber hands over each line in one piece.
impl Write for &Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.send(line.to_vec());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stalled_reader_holds_up_nobody_and_is_told_what_it_missed() {
        const LINES: usize = 10 * QUEUED_LINES;
        let (reader, writer) = io::pipe().unwrap();
        let log = Log::start(writer);
        for _ in 0..LINES {
            log.send(format!("{:1000}\n", "a warning").into());
        }
        drop(log);
        let text = io::read_to_string(reader).unwrap();
        let counts = text.lines().filter_map(|line| {
            let count = line.strip_prefix("Faro dropped ")?.split(' ').next()?;
            count.parse::<usize>().ok()
        });
        let dropped: usize = counts.sum();
        assert!(dropped > 0);
        assert_eq!(text.matches("a warning").count() + dropped, LINES);
    }
}
