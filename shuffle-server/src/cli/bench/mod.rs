//! `faro bench`: pushes one shuffle, fetches and verifies it, and removes it.

mod content;
mod own_server;
mod phase;
mod report;
mod run;
mod shape;
mod workload;

pub use run::{BenchArgs, run};
