//! The traits that a disk stands behind, and their implementation for a local directory.

mod buffer;
mod dir;
mod file;
mod mode;
mod open_dir;
mod ownership;
mod shortage;
mod syscalls;
mod traits;
mod uring;

pub use buffer::{Backing, IoBuffer};
pub use dir::DirVolume;
pub use mode::IoMode;
pub use traits::{Access, Space, Volume, VolumeFile};
