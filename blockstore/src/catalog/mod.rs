//! All that the store knows, under one lock. Nothing here waits or does I/O.

mod apps;
mod holdings;
mod removal;
mod tile;
mod watch;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use apps::Apps;
use faro_proto::{SliceName, TileId, TileSpec};
use holdings::{Holdings, Stake};
pub use removal::Removals;
pub use tile::{Held, Tile, Waiter};
pub use watch::TileWatch;
use watch::Watchers;

use crate::disk::Footprint;
use crate::error::{Error, ErrorKind, Result};
use crate::journal::Outbox;
use crate::memory::Load;
use crate::overflow::Overflow;
use crate::segment::Segment;

/// The orders in which background work takes tiles.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Queue {
    /// With slices in memory that may go to disk; least recently used first.
    Spillable,
    /// With `MEMORY_ONLY` slices; least recently used first.
    Droppable,
    /// With puts that wait for a segment; longest wait first.
    Awaited,
    /// With slices in the journal; least recently used first.
    Logged,
    /// With segments that may need merging.
    Untidy,
    /// With segments on local disks; least recently used first.
    Movable,
    /// With tombstones that are not known to be in the bucket.
    Unsent,
}

const QUEUES: usize = 7;

#[derive(Default)]
pub struct Catalog {
    tiles: BTreeMap<TileId, Tile>,
    queues: [BTreeMap<u64, TileId>; QUEUES],
    holdings: Holdings,
    watchers: Watchers,
    pub totals: Totals,
    pub apps: Apps,
    pub outbox: Outbox,
    /// All changes up to this tick are in the journal.
    pub journaled: u64,
    /// What evictions under way will free.
    pub leaving: Load,
    pub merging: bool,
    pub overflow: Overflow,
    pub closed: bool,
    /// Ticks order events, and number files.
    last_tick: u64,
}

/// Sums over all tiles.
#[derive(Debug, Clone, Copy, Default)]
pub struct Totals {
    pub memory_bytes: u64,
    pub logged_bytes: usize,
    pub segments: usize,
    /// The room on disk that a stop would need, beyond the evictions under way.
    pub unwritten: Footprint,
}

impl Catalog {
    /// A number higher than any before it, and than any in the store's files.
    pub fn tick(&mut self) -> u64 {
        self.last_tick += 1;
        self.last_tick
    }

    pub fn skip_past(&mut self, tick: u64) {
        // The cap leaves room to count on, whatever a file says.
        self.last_tick = self.last_tick.max(tick.min(1 << 62));
    }

    /// Whether all that may leave memory for a segment has done so.
    pub fn is_written_out(&self) -> bool {
        self.queues[Queue::Spillable as usize].is_empty() && self.leaving.slices == 0
    }

    /// Whether a shutdown needs no more room on the disks.
    pub fn has_stopped(&self) -> bool {
        self.closed && self.is_written_out()
    }

    pub fn tiles(&self) -> &BTreeMap<TileId, Tile> {
        &self.tiles
    }

    pub fn watch(&mut self) -> TileWatch {
        let present = self.tiles.iter().map(|(id, tile)| (id, tile.spec));
        self.watchers.add(present)
    }

    pub fn tile(&self, id: &TileId) -> Result<&Tile> {
        let unknown = || Error::new(ErrorKind::Unknown, format!("{id} is not stored here"));
        self.tiles.get(id).ok_or_else(unknown)
    }

    /// The tile at the head of a queue, and its rank.
    pub fn first(&self, queue: Queue) -> Option<(u64, TileId)> {
        let (rank, id) = self.queues[queue as usize].first_key_value()?;
        Some((*rank, id.clone()))
    }

    /// Like [`Self::first`] for [`Queue::Spillable`] or [`Queue::Droppable`], but passes over apps
    /// that hold less than an even share of memory.
    pub fn first_fairly(&self, queue: Queue) -> Option<(u64, TileId)> {
        let rank = self.holdings.first(queue)?;
        Some((rank, self.queues[queue as usize].get(&rank)?.clone()))
    }

    /// The first tile of [`Queue::Droppable`] with a slice that readers have not pinned. If
    /// `fairly`, it passes over apps that hold less than an even share of memory.
    pub fn first_to_drop(&self, fairly: bool) -> Option<(u64, TileId)> {
        let start = match fairly {
            true => self.holdings.first(Queue::Droppable)?,
            false => 0,
        };
        let mut queue = self.queues[Queue::Droppable as usize].range(start..);
        let (rank, id) = queue.find(|(_, id)| {
            (!fairly || self.holdings.has_even_share(&id.app))
                && self.tiles[*id]
                    .first_unpinned(SliceName::default())
                    .is_some()
        })?;
        Some((*rank, id.clone()))
    }

    /// Changes a tile, if it exists. All changes go through here, which keeps the queues and
    /// totals right and drops a tile with nothing left. `change` gets a fresh tick.
    pub fn edit<T>(&mut self, id: &TileId, change: impl FnOnce(&mut Tile, u64) -> T) -> Option<T> {
        let tick = self.tick();
        let tile = self.tiles.get_mut(id)?;
        let (ranks_before, stake_before) = (tile.ranks(), Stake::of(tile));
        self.totals.memory_bytes -= tile.memory_bytes;
        self.totals.logged_bytes -= tile.logged_bytes;
        self.totals.segments -= tile.segments.len();
        self.totals.unwritten = self.totals.unwritten - tile.unwritten();
        let result = change(tile, tick);
        self.totals.unwritten = self.totals.unwritten + tile.unwritten();
        self.totals.memory_bytes += tile.memory_bytes;
        self.totals.logged_bytes += tile.logged_bytes;
        self.totals.segments += tile.segments.len();
        self.holdings.update(&id.app, stake_before, Stake::of(tile));
        let mut ranks = tile.ranks();
        if tile.is_empty() {
            ranks = [None; QUEUES];
            self.tiles.remove(id);
            self.watchers.tell(id, None);
        }
        for ((queue, before), after) in self.queues.iter_mut().zip(ranks_before).zip(ranks) {
            if before != after {
                let queued = before.and_then(|rank| queue.remove(&rank));
                queue.extend(after.map(|rank| (rank, queued.unwrap_or_else(|| id.clone()))));
            }
        }
        Some(result)
    }

    /// Like [`Self::edit`], but creates the tile and its app if need be.
    pub fn edit_or_create(
        &mut self,
        id: &TileId,
        spec: TileSpec,
        change: impl FnOnce(&mut Tile, u64),
    ) {
        if !self.tiles.contains_key(id) {
            let app = self.apps.register(&id.app);
            let tile = Tile::new(spec, self.tick());
            self.tiles.insert(TileId { app, ..*id }, tile);
            self.watchers.tell(id, Some(spec));
        }
        self.edit(id, change);
    }

    /// Adds a segment that was just written, unless its tile or all of its slices have been
    /// removed in the meantime. `change` takes out what it replaces. Says whether it was added.
    pub fn install(
        &mut self,
        segment: Arc<Segment>,
        born: u64,
        change: impl FnOnce(&mut Tile),
    ) -> bool {
        let id = &segment.header.tile;
        let mark = self.apps.mark(&id.app, id.shuffle);
        let is_current = self.tiles.get(id).is_some_and(|tile| tile.born == born);
        if !is_current || Some(segment.header.max_attempt_id) <= mark {
            segment.delete();
            return false;
        }
        self.edit(id, |tile, tick| {
            change(tile);
            tile.segments.push(segment.clone());
            tile.untidy_since.get_or_insert(tick);
        });
        true
    }
}
