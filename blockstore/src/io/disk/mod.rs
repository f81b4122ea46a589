//! A volume in service: whole reads and writes, health, open files, free space and deletion.

mod appender;
mod handle;
mod health;
mod placement;
mod space;
mod stats;
mod upkeep;

pub use appender::Appender;
pub use handle::{Disk, Disks};
pub use health::{Health, is_missing};
pub use placement::{Placement, Purpose};
pub use space::{DiskSpace, FileSystem, combine};
pub use stats::{DiskState, DiskStats};
pub use upkeep::keep_up;
