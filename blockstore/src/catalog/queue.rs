//! The orders in which the workers take tiles.

/// Each queue holds the tiles that have a kind of work to be done, by rank. A rank is a tick.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Queue {
    /// Tiles with slices in memory that may go to disk; least recently used first.
    Evictable,
    /// Tiles with `MEMORY_ONLY` slices; least recently used first.
    Droppable,
    /// Tiles with puts that wait for a segment; longest wait first.
    Awaited,
    /// Tiles with slices in the journal; least recently used first.
    Journaled,
    /// Tiles with segments that may need merging.
    Mergeable,
    /// Tiles with segments on local disks; least recently used first.
    Uploadable,
    /// Tiles with tombstones that are not known to be in the bucket.
    Unsent,
}

pub const QUEUES: usize = 7;
