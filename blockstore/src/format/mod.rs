//! The bytes on disk and the names of files. Everything here is a pure function, and no parser
//! allocates more than a small multiple of its input. `docs/storage.md` draws the layouts.
//!
//! The fuzzer compiles this folder by itself, so it uses nothing else of the crate.

mod fields;
mod footprint;
pub mod frame;
pub mod header;
pub mod index;
pub mod journal;
mod keys;
mod lease;
mod names;
#[cfg(test)]
mod tests;

pub use footprint::{Footprint, SEGMENT_OVERHEAD_BYTES, file_bytes};
pub use frame::{Flaw, Kind, MAX_IDENTITY_BYTES};
pub use header::{ALIGN_BYTES, HEADER_BYTES, Header, MAX_SEGMENT_BLOCKS, MAX_SEGMENT_SLICES};
pub use index::{Entry, IndexBuilder, IndexFile, Outline, Place, TRAILER_BYTES, Trailer};
pub use journal::{JournaledSlice, MAX_JOURNAL_BYTES, Record, Replay, Stamp, encode_batch};
pub use keys::{block_key, slice_name};
pub use lease::{BucketLease, Lease, MAX_LEASE_BYTES};
pub use names::{FileName, IDENTITY, LOCK, NEW_IDENTITY, PROBE, Role};
