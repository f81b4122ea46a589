//! Running sums, which let the store answer for all tiles without visiting any.

use super::tile::Tile;
use crate::format::Footprint;

/// The sums over all tiles, or one tile's part of them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Totals {
    pub memory_bytes: u64,
    pub journaled_bytes: usize,
    pub segments: usize,
    /// The room on disk that a stop would need, beyond the evictions under way.
    pub unwritten: Footprint,
}

impl Totals {
    pub fn of(tile: &Tile) -> Self {
        Self {
            memory_bytes: tile.sums().memory_bytes,
            journaled_bytes: tile.sums().journaled_bytes,
            segments: tile.segments().len(),
            unwritten: tile.unwritten(),
        }
    }

    /// Follows a change of one tile's part.
    pub fn update(&mut self, before: Self, after: Self) {
        self.memory_bytes = self.memory_bytes - before.memory_bytes + after.memory_bytes;
        self.journaled_bytes =
            self.journaled_bytes - before.journaled_bytes + after.journaled_bytes;
        self.segments = self.segments - before.segments + after.segments;
        self.unwritten = self.unwritten - before.unwritten + after.unwritten;
    }
}

/// The bytes of data that have met each fate since the store was opened.
#[derive(Debug, Clone, Copy, Default)]
pub struct Counters {
    pub put: u64,
    pub evicted: u64,
    pub merged: u64,
    pub dropped: u64,
    pub damaged: u64,
}
