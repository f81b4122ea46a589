//! The journal: removals, leases, small `DISK_ONLY` slices and the small tiles of a stop, mirrored
//! on every disk.
//!
//! All records that reach the catalog's outbox during one sync share the next. A disk that lags
//! gets the batches later, and one that has missed a batch starts a new file with a snapshot.

mod mirror;
mod snapshot;
mod writer;

pub use mirror::Mirror;
pub use writer::JournalWriter;
