//! The process's log, on standard error.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Result, anyhow};
use clap::{Args, ValueEnum};
use serde_json::json;
use tracing::Metadata;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::logs::{self, Line, Outlet, Sink, timestamp};

/// Has room for all that the audit and chargeback logs may be left with at an exit.
const QUEUE_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(Args)]
pub struct LogArgs {
    /// The least that is logged: error, warn, info or debug [default: info for masters and servers,
    /// or else error]
    #[arg(long, env = "FARO_LOG_LEVEL", value_name = "LEVEL", global = true)]
    log_level: Option<LevelFilter>,
    /// text, or json for one object on each line
    #[arg(
        long,
        env = "FARO_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text",
        global = true
    )]
    log_format: Format,
}

impl LogArgs {
    pub fn start(&self, serves: bool) -> Result<Arc<Sink>> {
        // A short command says what went wrong in its one line.
        let usual = match serves {
            true => LevelFilter::INFO,
            false => LevelFilter::ERROR,
        };
        let level = self.log_level.unwrap_or(usual);
        // At their lowest levels, libraries would log requests with their tokens.
        let filter = Targets::new()
            .with_target("faro", level)
            .with_target(logs::RECORD, LevelFilter::INFO)
            .with_default(level.min(LevelFilter::WARN));
        let sink = logs::start("stderr", Stderr(self.log_format), QUEUE_BYTES)?;
        let vital = Arc::new(VitalLines(sink.clone()));
        let is_vital = |about: &Metadata| about.target() == logs::VITAL_RECORD;
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(vital.with_filter(is_vital).or_else(sink.clone()))
            .with_target(false);
        let lines = match self.log_format {
            Format::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        let log = tracing_subscriber::registry().with(lines.with_filter(filter));
        log.try_init().map_err(|error| anyhow!(error))?;
        Ok(sink)
    }
}

struct Stderr(Format);

impl Outlet for Stderr {
    fn write(&self, text: &[u8]) -> io::Result<()> {
        io::stderr().write_all(text)
    }

    fn gap(&self, count: u64) -> String {
        let time = timestamp(SystemTime::now());
        let message = format!("dropped {count} lines that standard error did not take");
        match self.0 {
            Format::Text => format!("{time}  WARN {message}\n"),
            Format::Json => {
                let line = json!({"timestamp": time, "level": "WARN", "message": message});
                format!("{line}\n")
            }
        }
    }

    fn divert(&self, line: &Line, _: &str) {
        if line.is_vital {
            logs::note_lost_record();
        }
    }
}

struct VitalLines(Arc<Sink>);

impl Write for &VitalLines {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        self.0.send(text, true);
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
