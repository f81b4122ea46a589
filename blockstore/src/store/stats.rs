//! What the store reports of itself.

use faro_proto::{TileId, TileSpec};

use crate::io::disk::DiskStats;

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
    /// Its segments in the bucket, as far as they were uploaded or attached since the store opened.
    pub bucket_bytes: u64,
    /// Whether there is a bucket, and no slice or tombstone of the tile is held only here.
    pub is_in_bucket: bool,
}

/// The store's gauges, and its counters since it was opened.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Stats {
    /// The budget.
    pub memory_budget_bytes: u64,
    /// Slices' data in pages.
    pub memory_stored_bytes: u64,
    /// Reservations, and the buffers of reads and of segment writers. It is zero when the store is
    /// idle.
    pub memory_work_bytes: u64,
    /// All pages in use: for the two above, for read-ahead, and those that only a reader pins.
    pub memory_used_bytes: u64,
    /// Segments' files on local disks.
    pub disk_bytes: u64,
    /// The room on local disks that is kept for the slices in pages.
    #[doc(hidden)]
    pub unwritten_bytes: u64,
    /// Segments in the bucket that were uploaded or attached since the store opened.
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
