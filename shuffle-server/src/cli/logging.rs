//! The process's log, on standard error.

use std::io::IsTerminal;

use anyhow::{Result, anyhow};
use clap::{Args, ValueEnum};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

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
    pub fn start(&self, serves: bool) -> Result<()> {
        // A short command says what went wrong in its one line.
        let usual = if serves {
            LevelFilter::INFO
        } else {
            LevelFilter::ERROR
        };
        let level = self.log_level.unwrap_or(usual);
        // At their lowest levels, libraries would log requests with their tokens.
        let filter = Targets::new()
            .with_target("faro", level)
            .with_target(crate::json_log::TARGET, LevelFilter::INFO)
            .with_default(level.min(LevelFilter::WARN));
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .with_target(false);
        let lines = match self.log_format {
            Format::Text => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        let log = tracing_subscriber::registry().with(lines.with_filter(filter));
        log.try_init().map_err(|error| anyhow!(error))
    }
}
