//! The background work that moves data on: from memory to the disks, and from there to the bucket.

mod auditor;
mod capacity;
mod eviction;
mod evictor;
mod journal_room;
mod merger;
mod rewriter;
mod tasks;
mod tombstones;
mod uploader;

pub use auditor::{Auditor, restore_journal};
pub use capacity::Capacity;
pub use evictor::Evictor;
pub use journal_room::JournalRoom;
pub use merger::Merger;
pub use rewriter::{LocalSegments, Rewriter, overwrite};
pub use tasks::Tasks;
pub use tombstones::send_tombstones;
pub use uploader::Uploader;
