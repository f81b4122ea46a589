//! Faro's block store: slices in off-heap pages under one memory budget, evicted into segments
//! that are laid out partition by partition, on any number of disks, and from there into an
//! object store.
//!
//! ```
//! use faro_blockstore::{BlockStore, ReadRequest, StoreConfig};
//! use faro_proto::*;
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let dir = tempfile::tempdir()?;
//! let mut config = StoreConfig::new(vec![dir.path().into()]);
//! config.memory_bytes = Some(64 << 20);
//! let store = BlockStore::open(config).await?;
//!
//! // One map's output: "abc" for partition 0, and "de" for partition 7.
//! let mut index = SliceIndex::default();
//! index.push(0, 3)?;
//! index.push(7, 2)?;
//! let spec = TileSpec::new(StorageLevel::MemoryAndDisk, 1)?;
//! let mut reservation = store.reserve(spec.level, &index).await?;
//! reservation.copy_from(b"abcde")?;
//! let tile = TileId { app: AppId::new("demo")?, shuffle: ShuffleId(0), group: 0, range: 0 };
//! let name = SliceName::default();
//! let info = SliceInfo { name, sealed: true, fingerprint: 1, bytes: 5 };
//! store.put(&tile, spec, info, index, reservation).await?;
//!
//! let request = ReadRequest::new(tile, vec![name.attempt], 7..8);
//! assert_eq!(store.read(&request).await?.data.concat(), b"de");
//! store.shutdown().await?;
//! # Ok(()) }
//! ```
//!
//! In the order that data flows:
//!
//! | Module | Job |
//! |---|---|
//! | `memory`, `shares` | pages, and the budget that hands them out; [`Memory`] is where they come from |
//! | `stop_room` | keeps room on the disks for all that a stop would write |
//! | `slice`, `put` | a slice in pages, and when it is acknowledged |
//! | `catalog` | tiles, apps and removals |
//! | `journal` | makes removals, leases and small `DISK_ONLY` slices durable |
//! | `evict`, `merge`, `rewrite` | write segments |
//! | `replace` | puts sound blocks in the place of damaged ones |
//! | `segment`, `format` | segments, and the bytes on disk |
//! | `disk`, `volume` | health, space and I/O; [`Volume`] is what a disk stands behind |
//! | `overflow`, `tombstones`, `attach` | move data to a [`Bucket`], and find it there |
//! | `bucket` | objects' names, requests, leases and purges |
//! | `read`, `sizes` | pages of blocks and partitions' sizes, from memory and segments alike |
//! | `shutdown`, `recover` | stop and start |
//! | `audit` | notices files that something else has deleted |
//! | `inspect` | checks a directory from outside |

mod attach;
mod audit;
mod bucket;
mod catalog;
mod config;
pub mod conformance;
mod disk;
mod engine;
mod error;
mod evict;
mod format;
mod inspect;
mod journal;
mod lru;
mod memory;
mod merge;
mod open;
mod overflow;
mod put;
mod read;
mod recover;
mod replace;
mod rewrite;
mod segment;
mod shares;
mod shutdown;
mod sizes;
mod slice;
mod stop_room;
mod store;
mod tombstones;
mod types;
mod volume;

pub use bucket::{Bucket, BucketApp};
#[doc(hidden)]
pub use catalog::TileWatch;
pub use config::{IoMode, StoreConfig};
pub use error::{Error, ErrorKind};
pub use inspect::{
    Condition, DamagedBlock, Inspection, JournalReport, SegmentReport, inspect, verify,
};
pub use memory::{AnonymousMemory, Memory, Region};
pub use slice::Reservation;
pub use store::BlockStore;
pub use types::{DiskState, DiskStats, Lease, Listing, Page, ReadRequest, Stats, TileSummary};
pub use volume::{Access, DirVolume, IoBuffer, Space, Volume, VolumeFile};
