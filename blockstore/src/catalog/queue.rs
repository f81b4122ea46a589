//! The orders in which the workers take tiles.

/// Each queue holds the tiles that have a kind of work to be done, by rank. A rank is a tick.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Queue {
    /// Tiles with slices in memory that may go to disk; least recently used first.
    Evictable,
    /// Those of them that are large enough to be worth a segment, in the same order.
    Large,
    /// Tiles with `MEMORY_ONLY` slices; least recently used first.
    Droppable,
    /// Tiles with puts that wait for a segment; longest wait first.
    Awaited,
    /// Large tiles with evictable slices in the journal; least recently used first.
    LargeJournaled,
    /// The same for small tiles.
    SmallJournaled,
    /// Tiles with slices or tombstones that a snapshot of the journal must have.
    Recorded,
    /// Tiles with segments that may need merging.
    Mergeable,
    /// Tiles with segments on local disks; least recently used first.
    Uploadable,
    /// Tiles with tombstones that are not known to be in the bucket.
    Unsent,
}

pub const QUEUES: usize = 10;
