//! The places where files are kept: disks, the volumes behind them, and the bucket.

pub mod allowance;
pub mod bucket;
pub mod concurrency;
pub mod disk;
pub mod threads;
pub mod volume;
