//! A file with one JSON record on each line, written without holding anybody up.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::time::SystemTime;

use anyhow::{Context, Result};
use faro_host::Host;
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::registry::{self, RECORD, VITAL_RECORD};
use super::sink::{Line, Outlet, Sink};

const QUEUE_BYTES: usize = 1 << 20;

/// Records that have no file, or cannot get into it, go to the process's own log.
#[derive(Clone)]
pub struct JsonLog {
    host: Host,
    message: &'static str,
    path: Option<PathBuf>,
    sink: Option<Arc<Sink>>,
}

#[derive(Clone)]
struct LogFile {
    host: Host,
    message: &'static str,
    path: PathBuf,
    /// It stays open between records, since the reader of a named pipe would take a close for the
    /// end.
    file: Arc<Mutex<Option<File>>>,
}

impl JsonLog {
    /// `name` labels the log's metric, and `message` goes with its records in the process's log.
    pub fn open(
        name: &'static str,
        message: &'static str,
        path: Option<PathBuf>,
        host: &Host,
    ) -> Result<Self> {
        let start = |path: PathBuf| {
            let context = format!("cannot write {}", path.display());
            let file = LogFile {
                host: host.clone(),
                message,
                path,
                file: Arc::default(),
            };
            let sink = (file.check()).and_then(|()| registry::start(name, file, QUEUE_BYTES));
            sink.context(context)
        };
        let sink = path.clone().map(start).transpose()?;
        Ok(Self {
            host: host.clone(),
            message,
            path,
            sink,
        })
    }

    pub fn has_file(&self) -> bool {
        self.path.is_some()
    }

    /// Gives `take` the lines in the last `bytes` of the file, of which the first may be cut. A thread
    /// of its own does that, since the file may hang.
    #[expect(clippy::disallowed_methods, reason = "reading a real file may block")]
    pub fn read_back(&self, bytes: u64, take: impl FnMut(&[u8]) + Send + 'static) {
        let Some(path) = self.path.clone() else {
            return;
        };
        let warn = |error| tracing::warn!("cannot read a log back: {error}");
        let read = move || read_tail(&path, bytes, take).unwrap_or_else(warn);
        let _ = std::thread::Builder::new().spawn(read).map_err(warn);
    }

    /// Adds the time to `record`, which is an object. It is never lost in silence.
    pub fn write(&self, record: Value) {
        self.send(record, true);
    }

    /// The same for a record that outsiders can cause, and that gives way to the others.
    pub fn write_if_room(&self, record: Value) {
        self.send(record, false);
    }

    fn send(&self, record: Value, is_vital: bool) {
        let line = dated(record, &self.host);
        match &self.sink {
            Some(sink) => sink.send(line.as_bytes(), is_vital),
            None => to_process_log(self.message, &line, is_vital),
        }
    }
}

impl LogFile {
    /// A path that cannot be opened is a wrong setting, but one that hangs is an outage.
    #[expect(clippy::disallowed_methods, reason = "opening a real file may block")]
    fn check(&self) -> io::Result<()> {
        let ((reply, opened), file) = (mpsc::channel(), self.clone());
        std::thread::Builder::new().spawn(move || reply.send(file.write(b"")))?;
        opened.recv_timeout(registry::PATIENCE).unwrap_or_else(|_| {
            let path = self.path.display();
            tracing::warn!("{path} does not open yet; starting all the same");
            Ok(())
        })
    }

    /// Ends a last line that a crash or a full disk has cut, which would spoil the next record.
    fn open(&self) -> io::Result<File> {
        let mut options = File::options();
        let mut file = (options.append(true).create(true).mode(0o600)).open(&self.path)?;
        let mut is_cut = false;
        // A log that this process may only write is taken to be whole.
        let _ = read_tail(&self.path, 1, |last| is_cut = !last.is_empty());
        if is_cut {
            file.write_all(b"\n")?;
        }
        Ok(file)
    }

    /// Whether the path still leads to `file`, which it does not once the log has been rotated.
    fn leads_to(&self, file: &File) -> bool {
        match (file.metadata(), fs::metadata(&self.path)) {
            (Ok(open), Ok(named)) => (open.dev(), open.ino()) == (named.dev(), named.ino()),
            _ => false,
        }
    }
}

impl Outlet for LogFile {
    fn write(&self, text: &[u8]) -> io::Result<()> {
        let mut kept = self.file.lock();
        let file = kept.take().filter(|file| self.leads_to(file));
        let mut file = file.map_or_else(|| self.open(), Ok)?;
        file.write_all(text)?;
        *kept = Some(file);
        Ok(())
    }

    fn gap(&self, count: u64) -> String {
        dated(json!({"event": "gap", "left_out": count}), &self.host)
    }

    fn divert(&self, line: &Line, cause: &str) {
        let message = format!("{}, left out of {:?}: {cause}", self.message, self.path);
        let text = String::from_utf8_lossy(&line.text);
        to_process_log(&message, &text, line.is_vital);
    }
}

fn read_tail(path: &Path, bytes: u64, mut take: impl FnMut(&[u8])) -> io::Result<()> {
    // Reading a pipe would take its lines from the program that they are meant for.
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Ok(());
    }
    let (mut file, bytes) = (File::open(path)?, bytes.min(metadata.len()));
    file.seek(SeekFrom::Start(metadata.len() - bytes))?;
    let mut lines = BufReader::new(file.take(bytes)).split(b'\n');
    lines.try_for_each(|line| line.map(|line| take(&line)))
}

fn to_process_log(message: &str, line: &str, is_vital: bool) {
    let record = line.trim_end();
    match is_vital {
        true => tracing::info!(target: VITAL_RECORD, %record, "{message}"),
        false => tracing::info!(target: RECORD, %record, "{message}"),
    }
}

fn dated(mut record: Value, host: &Host) -> String {
    record["time"] = timestamp(host.wall_clock()).into();
    format!("{record}\n")
}

pub fn timestamp(time: SystemTime) -> String {
    humantime::format_rfc3339_millis(time).to_string()
}
