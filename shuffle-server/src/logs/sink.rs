//! Lines for a reader outside the process, who may be slow or stuck. Nobody ever waits to add one:
//! a thread of its own writes them, and those that do not fit are dropped and counted.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

/// Ordinary lines may fill one part in this many of the queue. The rest is kept for vital ones.
const ORDINARY_SHARE: usize = 4;

/// One line of a log.
#[derive(Debug, Clone)]
pub struct Line {
    /// With its line break.
    pub text: Arc<[u8]>,
    /// Whether it is a record that somebody must answer for, such as an operator's action.
    pub is_vital: bool,
}

/// Where a [`Sink`]'s lines go.
pub trait Outlet: Send + Sync + 'static {
    /// Writes one line. It may block for ever.
    fn write(&self, text: &[u8]) -> io::Result<()>;

    /// The line that stands in the place of `count` dropped ones.
    fn gap(&self, count: u64) -> String;

    /// Gets each line that is dropped. It must not block.
    fn divert(&self, _line: &Line, _cause: &str) {}
}

/// A bounded queue in front of an [`Outlet`].
pub struct Sink {
    outlet: Box<dyn Outlet>,
    capacity_bytes: usize,
    queue: Mutex<Queue>,
    added: Condvar,
    emptied: Condvar,
}

#[derive(Default)]
struct Queue {
    /// An entry stays here until its write has ended.
    entries: VecDeque<Entry>,
    bytes: usize,
    /// Lines that were dropped after the last entry.
    gap: u64,
    dropped: u64,
    is_closed: bool,
}

/// The number of lines that were dropped at this place, and the line that follows them.
type Entry = (u64, Option<Line>);

impl Sink {
    /// Starts the thread that writes, which lasts as long as the process.
    #[expect(
        clippy::disallowed_methods,
        reason = "a write to a real file may block"
    )]
    pub fn start(outlet: impl Outlet, capacity_bytes: usize) -> io::Result<Arc<Self>> {
        let sink = Arc::new(Self {
            outlet: Box::new(outlet),
            capacity_bytes,
            queue: Mutex::default(),
            added: Condvar::new(),
            emptied: Condvar::new(),
        });
        let (thread, writer) = (std::thread::Builder::new(), sink.clone());
        thread.name("faro-log".into()).spawn(move || writer.run())?;
        Ok(sink)
    }

    /// Queues a line, or drops it.
    pub fn send(&self, text: &[u8], is_vital: bool) {
        let line = Line {
            text: text.into(),
            is_vital,
        };
        let limit = self.capacity_bytes / if is_vital { 1 } else { ORDINARY_SHARE };
        let mut queue = self.queue.lock();
        if queue.bytes < limit && !queue.is_closed {
            let gap = std::mem::take(&mut queue.gap);
            queue.bytes += text.len();
            queue.entries.push_back((gap, Some(line)));
            self.added.notify_one();
        } else {
            queue.gap += 1;
            queue.dropped += 1;
            drop(queue);
            self.outlet.divert(&line, "it does not keep up");
        }
    }

    /// How many lines have been dropped, or could not be written.
    pub fn dropped(&self) -> u64 {
        self.queue.lock().dropped
    }

    /// Waits up to `patience` for the queue to empty, and drops what is left and what comes later.
    pub fn close(&self, patience: Duration) {
        let mut queue = self.queue.lock();
        let has_work = |queue: &mut Queue| !queue.entries.is_empty();
        self.emptied.wait_while_for(&mut queue, has_work, patience);
        queue.is_closed = true;
        let left = std::mem::take(&mut queue.entries);
        drop(queue);
        for line in left.iter().flat_map(|(_, line)| line) {
            self.outlet.divert(line, "the process is ending");
        }
    }

    fn run(&self) {
        // Lines that are missing before the next one, and of which the reader has not been told.
        let mut untold = 0;
        loop {
            let (gap, line) = self.first();
            untold += gap;
            let mut written = Ok(());
            if untold > 0 {
                written = self.outlet.write(self.outlet.gap(untold).as_bytes());
                untold = if written.is_ok() { 0 } else { untold };
            }
            if let Some(line) = line
                && let Err(error) = written.and_then(|()| self.outlet.write(&line.text))
            {
                untold += 1;
                self.queue.lock().dropped += 1;
                self.outlet.divert(&line, &error.to_string());
            }
            self.finish_first();
        }
    }

    fn first(&self) -> Entry {
        let mut queue = self.queue.lock();
        loop {
            match queue.entries.front() {
                Some(entry) => return entry.clone(),
                None => self.added.wait(&mut queue),
            }
        }
    }

    fn finish_first(&self) {
        let mut queue = self.queue.lock();
        if let Some((_, Some(line))) = queue.entries.pop_front() {
            queue.bytes -= line.text.len();
        }
        if queue.entries.is_empty() {
            // The reader hears of a gap even if no further line comes.
            match std::mem::take(&mut queue.gap) {
                0 => _ = self.emptied.notify_all(),
                gap => queue.entries.push_back((gap, None)),
            }
        }
    }
}

/// For `tracing`, which writes each line in one call.
impl io::Write for &Sink {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        self.send(text, false);
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
