//! What Faro's clients and servers agree on.
//!
//! In the order in which data flows: a writer wraps each partition's bytes as a `block`, lists
//! a slice's blocks in a [`SliceIndex`], and sends both to the servers of a [`TileId`]. With the
//! feature `wire`, the module `wire` adds the two network planes that carry them.
//!
//! The hidden modules serve Faro's own crates. Their bytes are promised, but not their Rust items.
//!
//! ```
//! use faro_proto::SliceIndex;
//!
//! let mut index = SliceIndex::default();
//! index.push(3, 1200)?;
//! index.push(7, 80)?;
//! assert_eq!(SliceIndex::decode(&index.encode())?.data_bytes(), 1280);
//! # Ok::<(), faro_proto::Malformed>(())
//! ```

#[doc(hidden)]
pub mod block;
mod error;
mod ids;
pub mod limits;
mod slice;
#[doc(hidden)]
pub mod varint;
#[cfg(feature = "wire")]
#[doc(hidden)]
pub mod wire;

pub use error::Malformed;
pub use ids::{AppId, Attempt, BlockKey, ServerId, ShuffleId, StorageLevel, TileId, TileSpec};
pub use slice::{IndexEntry, SliceIndex, SliceInfo, SliceName};
