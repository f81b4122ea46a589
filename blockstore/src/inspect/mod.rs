//! Looks at a directory from outside, without changing or locking it.

mod blocks;
mod directory;
mod files;
mod report;
mod segment;

pub use directory::{inspect, verify};
pub use report::{Condition, DamagedBlock, Inspection, JournalReport, SegmentReport};
