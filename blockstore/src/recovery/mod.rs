//! Rebuilds the catalog from the files. Every start is a recovery, even after a planned stop.
//!
//! Nothing is written or deleted until every file has been looked at, so a directory in a newer
//! format is left as it was.

mod identity;
mod inventory;
mod replay;
mod segments;
mod steps;

pub use replay::restore_slices;
pub use steps::Recovery;
