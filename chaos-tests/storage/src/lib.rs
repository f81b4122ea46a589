//! A disk and a bucket in memory that are slow, fail, hang or lose data on request.
//!
//! All chance comes from a seed and all waiting is on tokio's clock. So on a one-thread runtime
//! with a paused clock, a run replays exactly.

mod bucket;
mod disk;
mod folder;
mod state;
mod volume;

pub use bucket::{BucketFault, FaultyBucket};
pub use disk::FaultyDisk;
pub use state::{DiskFaults, DiskModel};
