//! The store, tested through its public interface.

mod bucket;
mod environments;
mod model;
mod on_disk;
mod panics;
mod shortages;
mod sim;
mod simulated;
mod support;
