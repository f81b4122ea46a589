//! How much memory each app holds, and so whose tile eviction may take.

use std::collections::{BTreeMap, BTreeSet};

use faro_proto::AppId;

use super::{Queue, Tile};
use crate::shares::SLICE_OVERHEAD_BYTES;

#[derive(Default)]
pub struct Holdings {
    /// Only apps with slices in memory.
    apps: BTreeMap<AppId, Holding>,
    bytes: u64,
}

#[derive(Default)]
struct Holding {
    bytes: u64,
    /// Its tiles' ranks in the catalog's queues.
    spillable: BTreeSet<u64>,
    droppable: BTreeSet<u64>,
}

/// What one tile adds to its app's holding.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stake {
    bytes: u64,
    spillable: Option<u64>,
    droppable: Option<u64>,
}

impl Stake {
    pub fn of(tile: &Tile) -> Self {
        let ranks = tile.ranks();
        Self {
            // Slices are weighed too, or a flood of empty ones would count as nothing.
            bytes: tile.memory_bytes + (tile.memory().len() * SLICE_OVERHEAD_BYTES) as u64,
            spillable: ranks[Queue::Spillable as usize],
            droppable: ranks[Queue::Droppable as usize],
        }
    }
}

impl Holdings {
    pub fn update(&mut self, app: &AppId, before: Stake, after: Stake) {
        if before == after {
            return;
        }
        let holding = self.apps.entry(app.clone()).or_default();
        self.bytes = self.bytes - before.bytes + after.bytes;
        holding.bytes = holding.bytes - before.bytes + after.bytes;
        for (ranks, before, after) in [
            (&mut holding.spillable, before.spillable, after.spillable),
            (&mut holding.droppable, before.droppable, after.droppable),
        ] {
            if let Some(rank) = before {
                ranks.remove(&rank);
            }
            ranks.extend(after);
        }
        if holding.bytes == 0 {
            self.apps.remove(app);
        }
    }

    pub fn has_even_share(&self, app: &AppId) -> bool {
        let holding = self.apps.get(app);
        holding.is_some_and(|app| app.bytes >= self.bytes / self.apps.len() as u64)
    }

    /// The lowest rank in `queue` among apps that hold at least an even share. The largest app
    /// always does, so either it has a tile to give or its memory is already on the way out.
    pub fn first(&self, queue: Queue) -> Option<u64> {
        let even_share = self.bytes.checked_div(self.apps.len() as u64)?;
        let large = self.apps.values().filter(|app| app.bytes >= even_share);
        let ranks = large.filter_map(|app| match queue {
            Queue::Droppable => app.droppable.first(),
            _ => app.spillable.first(),
        });
        ranks.min().copied()
    }
}
