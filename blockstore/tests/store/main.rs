//! The store, tested through its public interface.
#![expect(
    clippy::disallowed_methods,
    reason = "some tests use real files, threads and clocks"
)]
#![expect(
    clippy::disallowed_types,
    reason = "one test serves a bucket on loopback"
)]

mod bucket;
mod environments;
mod hung_files;
mod interface;
mod model;
mod on_disk;
mod panics;
mod shortages;
mod sim;
mod simulated;
mod support;
