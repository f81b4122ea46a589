//! Requests to the store, and its answers.

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use faro_proto::limits::MAX_BODY_BYTES;
use faro_proto::{Attempt, BlockKey, SliceInfo, TileId, TileSpec};

/// Asks for one [`Page`] of a tile's blocks.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ReadRequest {
    /// The tile.
    pub tile: TileId,
    /// The attempts whose blocks are wanted, sorted.
    pub attempts: Vec<Attempt>,
    /// The lowest key wanted.
    pub from: BlockKey,
    /// The first partition that is not wanted.
    pub end_partition: u32,
    /// The most data wanted. A page holds at least one block whatever this says.
    pub max_bytes: usize,
    /// Whether the page is to have [`fingerprints`](Page::fingerprints).
    pub with_fingerprints: bool,
}

impl ReadRequest {
    /// Asks for the first page of these attempts' blocks, of up to 8 MiB.
    pub fn new(tile: TileId, attempts: Vec<Attempt>, partitions: Range<u32>) -> Self {
        Self {
            tile,
            attempts,
            from: BlockKey {
                partition: partitions.start,
                ..BlockKey::default()
            },
            end_partition: partitions.end,
            max_bytes: MAX_BODY_BYTES,
            with_fingerprints: false,
        }
    }
}

/// Blocks in key order, each once, with none left out between the request's start and the last.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Page {
    /// Each block's key and size.
    pub blocks: Vec<(BlockKey, u32)>,
    /// For each block, the fingerprint of the slice that it comes from, if the request asked.
    pub fingerprints: Vec<u64>,
    /// The blocks, concatenated and cut anywhere. Each piece holds its memory until it is dropped.
    pub data: Vec<Bytes>,
    /// Whether more blocks follow. A small budget may end a page well before `max_bytes`.
    pub more: bool,
}

/// Part of a tile's list of slices.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Listing {
    /// The slices, by name.
    pub slices: Vec<SliceInfo>,
    /// The attempts with a tombstone, in the span of maps that was asked for. If there are
    /// `more` slices, the span ends at the map of the next one.
    pub removed: Vec<Attempt>,
    /// Whether more slices follow.
    pub more: bool,
}

/// A tile that the store holds.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct TileSummary {
    /// The tile.
    pub id: TileId,
    /// How it is kept.
    pub spec: TileSpec,
    /// Its data in pages.
    pub memory_bytes: u64,
    /// Its segments' files on local disks.
    pub disk_bytes: u64,
    /// Its segments in the bucket, as far as they were moved or attached since the store opened.
    pub bucket_bytes: u64,
    /// Whether there is a bucket, and no slice or tombstone of the tile is held only here.
    pub is_in_bucket: bool,
}

/// An app's lease. The store keeps it and never acts on it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Lease {
    /// How long each renewal lasts.
    pub length: Duration,
    /// How much was left when it was stored.
    pub remaining: Duration,
}

/// The store's gauges, and its counters since it was opened.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Stats {
    /// The budget.
    pub memory_budget_bytes: u64,
    /// Slices' data in pages.
    pub memory_stored_bytes: u64,
    /// Reservations, and read and flush buffers. Zero when idle.
    pub memory_work_bytes: u64,
    /// All pages in use: for the two above, for read-ahead, and those that only a reader pins.
    pub memory_used_bytes: u64,
    /// Segments' files on local disks.
    pub disk_bytes: u64,
    /// The room on local disks that is kept for the slices in pages.
    pub unwritten_bytes: u64,
    /// Segments in the bucket that were moved or attached since the store opened.
    pub bucket_bytes: u64,
    /// Segments, on disks and in the bucket.
    pub segments: u64,
    /// Segments' files that are kept open for reading.
    pub open_files: u64,
    /// Data accepted, not counting resends.
    pub put_bytes: u64,
    /// Data moved from pages to segments.
    pub evicted_bytes: u64,
    /// Data rewritten by merges.
    pub merged_bytes: u64,
    /// Data served from slices in pages.
    pub memory_read_bytes: u64,
    /// Data served from segments.
    pub disk_read_bytes: u64,
    /// Data dropped from memory or set aside as damaged.
    pub lost_bytes: u64,
    /// The part of that which was damaged.
    pub damaged_bytes: u64,
    /// Bytes written to the bucket. This and the next three cover all clones of the
    /// [`Bucket`](crate::Bucket).
    pub uploaded_bytes: u64,
    /// Requests that write or delete, not counting retries.
    pub bucket_writes: u64,
    /// Requests that read or list, not counting retries.
    pub bucket_reads: u64,
    /// The last failure of a request, until one succeeds. Only a write clears a write's failure.
    pub bucket_error: Option<String>,
    /// Each disk, in the order configured.
    pub disks: Vec<DiskStats>,
}

/// One disk's part of [`Stats`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct DiskStats {
    /// Its directory.
    pub path: PathBuf,
    /// Whether it takes new segments.
    pub state: DiskState,
    /// The I/O engine in use.
    pub io: String,
    /// Free space, including the reserve.
    pub free_bytes: u64,
    /// What segments may still take: the free space less the reserve, within the limit.
    pub usable_bytes: u64,
    /// Segments' files, including those set aside.
    pub used_bytes: u64,
}

/// A disk's health. Every state returns to [`Self::Ok`] unaided once its cause has passed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DiskState {
    /// It takes new segments.
    Ok,
    /// It is at its reserve or limit, or refused a write for lack of space. It is still read.
    Full,
    /// It returned an error, and no test write has succeeded since. It is still read.
    Failing,
    /// An operation is overdue. It gets no work until that one ends.
    Hung,
}

impl fmt::Display for DiskState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ok => "ok",
            Self::Full => "full",
            Self::Failing => "failing",
            Self::Hung => "hung",
        })
    }
}
