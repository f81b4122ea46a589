//! Faro's server, master and command line. All that is public is the `faro` command itself.
//!
//! `cli` parses the arguments and `settings`. `listen` splits one port into the data plane and
//! `http`, both behind `security`. A `server` takes slices into its block store and serves them,
//! and reports to every `master`, which plans shuffles and knows where tiles are.
//! `logs` carries what the process reports, without ever holding it up.

mod cli;
mod clock;
mod cut_offs;
mod descriptors;
mod http;
mod json_log;
mod listen;
mod logs;
mod master;
mod placement;
mod rounds;
mod security;
mod server;
mod settings;
mod states;
mod values;
mod view;

pub use cli::main;
