//! How much memory each app holds, and so whose tile eviction may take.

use std::collections::{BTreeMap, BTreeSet};

use faro_proto::AppId;

use super::queue::Queue;
use super::tile::Tile;
use crate::memory::SLICE_OVERHEAD_BYTES;

#[derive(Debug, Default, PartialEq)]
pub struct MemoryByApp {
    /// The apps that have slices in memory.
    apps: BTreeMap<AppId, AppMemory>,
    bytes: u64,
}

#[derive(Debug, Default, PartialEq)]
struct AppMemory {
    bytes: u64,
    /// Its tiles' ranks in the catalog's queues.
    evictable: BTreeSet<u64>,
    large: BTreeSet<u64>,
    droppable: BTreeSet<u64>,
}

/// What one tile adds to its app's memory.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct TileMemory {
    bytes: u64,
    evictable: Option<u64>,
    large: Option<u64>,
    droppable: Option<u64>,
}

impl TileMemory {
    pub fn of(tile: &Tile) -> Self {
        let ranks = tile.ranks();
        Self {
            // Each slice's bookkeeping counts too, or a flood of empty slices would count as
            // nothing.
            bytes: tile.sums().memory_bytes + (tile.memory().len() * SLICE_OVERHEAD_BYTES) as u64,
            evictable: ranks[Queue::Evictable as usize],
            large: ranks[Queue::Large as usize],
            droppable: ranks[Queue::Droppable as usize],
        }
    }
}

impl MemoryByApp {
    pub fn update(&mut self, app: &AppId, before: TileMemory, after: TileMemory) {
        if before == after {
            return;
        }
        let memory = self.apps.entry(app.clone()).or_default();
        self.bytes = self.bytes - before.bytes + after.bytes;
        memory.bytes = memory.bytes - before.bytes + after.bytes;
        for (ranks, before, after) in [
            (&mut memory.evictable, before.evictable, after.evictable),
            (&mut memory.large, before.large, after.large),
            (&mut memory.droppable, before.droppable, after.droppable),
        ] {
            if let Some(rank) = before {
                ranks.remove(&rank);
            }
            ranks.extend(after);
        }
        if memory.bytes == 0 {
            self.apps.remove(app);
        }
    }

    pub fn has_even_share(&self, app: &AppId) -> bool {
        let memory = self.apps.get(app);
        memory.is_some_and(|app| app.bytes >= self.bytes / self.apps.len() as u64)
    }

    /// The lowest rank in `queue` among apps that hold at least an even share. The largest app
    /// always does, so either it has a tile to evict or drop, or its memory is on the way out.
    pub fn first(&self, queue: Queue) -> Option<u64> {
        let even_share = self.bytes.checked_div(self.apps.len() as u64)?;
        let apps = self.apps.values().filter(|app| app.bytes >= even_share);
        let ranks = apps.filter_map(|app| match queue {
            Queue::Droppable => app.droppable.first(),
            Queue::Large => app.large.first(),
            _ => app.evictable.first(),
        });
        ranks.min().copied()
    }
}
