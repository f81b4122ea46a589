//! What the store holds of one tile.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use faro_proto::{Attempt, SliceInfo, SliceName, StorageLevel, TileSpec};
use tokio::sync::oneshot;

use super::{QUEUES, Queue};
use crate::disk::Footprint;
use crate::error::Result;
use crate::segment::Segment;
use crate::shares::SLICE_OVERHEAD_BYTES;
use crate::slice::MemorySlice;
use crate::stop_room::footprint;

/// Lost slices beyond this many are just absent, which readers detect as well.
const MAX_LOST_NAMES: usize = 1024;

pub struct Tile {
    pub spec: TileSpec,
    /// The tick of its creation. It tells the tile from an earlier one with its id.
    pub born: u64,
    /// The tick of the last put or read.
    pub used: u64,
    /// The tick since which its segments may need merging.
    pub untidy_since: Option<u64>,
    memory: BTreeMap<SliceName, Held>,
    pub memory_bytes: u64,
    /// The weight of its slices that are in the journal and not yet on their way to a segment.
    pub logged_bytes: usize,
    evicting: usize,
    /// What the slices that no eviction has taken yet would add to segments.
    resting_file_bytes: u64,
    pub segments: Vec<Arc<Segment>>,
    pub set_aside: Vec<Arc<Segment>>,
    pub tombstones: BTreeSet<Attempt>,
    /// Those of `tombstones` that are known to be in the bucket.
    pub sent_tombstones: BTreeSet<Attempt>,
    /// Slices that were lost, though they may be held again by now.
    pub lost: BTreeSet<SliceName>,
    /// The highest attempt id that anything lost had.
    pub lost_up_to: Option<u64>,
    pub waiters: Vec<Waiter>,
}

pub struct Held {
    pub slice: Arc<MemorySlice>,
    pub logged: bool,
    pub evicting: bool,
}

/// A `DISK_ONLY` put that is acknowledged once its slice is in a segment.
pub struct Waiter {
    pub name: SliceName,
    pub since: u64,
    pub reply: oneshot::Sender<Result<()>>,
}

impl Held {
    fn resting_file_bytes(&self) -> u64 {
        match self.evicting {
            true => 0,
            false => self.slice.file_bytes(),
        }
    }

    fn logged_bytes(&self) -> usize {
        match self.logged && !self.evicting {
            true => self.slice.pages.len() + SLICE_OVERHEAD_BYTES,
            false => 0,
        }
    }
}

impl Tile {
    pub fn new(spec: TileSpec, tick: u64) -> Self {
        Self {
            spec,
            born: tick,
            used: tick,
            untidy_since: None,
            memory: BTreeMap::new(),
            memory_bytes: 0,
            logged_bytes: 0,
            evicting: 0,
            resting_file_bytes: 0,
            segments: Vec::new(),
            set_aside: Vec::new(),
            tombstones: BTreeSet::new(),
            sent_tombstones: BTreeSet::new(),
            lost: BTreeSet::new(),
            lost_up_to: None,
            waiters: Vec::new(),
        }
    }

    pub fn memory(&self) -> &BTreeMap<SliceName, Held> {
        &self.memory
    }

    pub fn slices_of(&self, attempt: Attempt) -> impl Iterator<Item = &Held> {
        let names = SliceName { attempt, run: 0 }..=SliceName {
            attempt,
            run: u32::MAX,
        };
        self.memory.range(names).map(|(_, held)| held)
    }

    /// The slices in memory that no eviction has taken yet, by name.
    pub fn resting(&self) -> impl Iterator<Item = &Arc<MemorySlice>> {
        let resting = self.memory.values().filter(|held| !held.evicting);
        resting.map(|held| &held.slice)
    }

    /// The first slice called `from` or higher whose memory would come free if it were dropped.
    pub fn first_unpinned(&self, from: SliceName) -> Option<SliceInfo> {
        let mut slices = self.memory.range(from..).map(|(_, held)| &held.slice);
        Some(slices.find(|slice| !slice.is_pinned())?.info)
    }

    /// The room on disk that a stop would need for it, beyond the evictions under way.
    pub(super) fn unwritten(&self) -> Footprint {
        match self.spec.level {
            StorageLevel::MemoryOnly => Footprint::default(),
            _ => footprint(self.resting_file_bytes, self.memory.len() - self.evicting),
        }
    }

    pub fn insert(&mut self, held: Held) {
        self.memory_bytes += u64::from(held.slice.info.bytes);
        self.logged_bytes += held.logged_bytes();
        self.resting_file_bytes += held.resting_file_bytes();
        self.evicting += usize::from(held.evicting);
        self.lost.remove(&held.slice.info.name);
        self.memory.insert(held.slice.info.name, held);
    }

    pub fn take(&mut self, name: SliceName) -> Option<Held> {
        let held = self.memory.remove(&name)?;
        self.memory_bytes -= u64::from(held.slice.info.bytes);
        self.logged_bytes -= held.logged_bytes();
        self.resting_file_bytes -= held.resting_file_bytes();
        self.evicting -= usize::from(held.evicting);
        Some(held)
    }

    pub fn set_evicting(&mut self, name: SliceName, evicting: bool) {
        if let Some(held) = self.take(name) {
            self.insert(Held { evicting, ..held });
        }
    }

    /// Gives `outcome` to the puts whose slices have left memory.
    pub fn answer_departed(&mut self, outcome: impl Fn(SliceName) -> Result<()>) {
        let departed = |waiter: &mut Waiter| !self.memory.contains_key(&waiter.name);
        for waiter in self.waiters.extract_if(.., departed) {
            waiter.reply.send(outcome(waiter.name)).ok();
        }
    }

    pub fn note_lost(&mut self, slice: SliceInfo) {
        self.lost_up_to = self.lost_up_to.max(Some(slice.name.attempt.id));
        if slice.bytes > 0 && self.lost.len() < MAX_LOST_NAMES {
            self.lost.insert(slice.name);
        }
    }

    /// Keeps a damaged segment's files until the tile is removed, and notes what they held.
    pub fn put_aside(&mut self, segment: Arc<Segment>, slices: &[SliceInfo]) {
        slices.iter().for_each(|slice| self.note_lost(*slice));
        self.lost_up_to = self.lost_up_to.max(Some(segment.header.max_attempt_id));
        segment.set_aside();
        self.set_aside.push(segment);
    }

    /// Takes `segment` out of the tile, if it is still there.
    pub fn withdraw(&mut self, segment: &Arc<Segment>) -> Option<Arc<Segment>> {
        let position = self
            .segments
            .iter()
            .position(|other| Arc::ptr_eq(other, segment))?;
        Some(self.segments.swap_remove(position))
    }

    /// Deletes those of `segments` that are still in the tile.
    pub fn delete(&mut self, segments: &[Arc<Segment>]) {
        let withdrawn = segments.iter().filter_map(|segment| self.withdraw(segment));
        withdrawn.for_each(|segment| segment.delete());
    }

    /// Newest first, roughly, which is where a tile that overflows has them.
    pub fn local_segments(&self) -> impl Iterator<Item = &Arc<Segment>> {
        self.segments
            .iter()
            .rev()
            .filter(|segment| !segment.is_in_bucket())
    }

    pub fn note_sent(&mut self, attempt: Attempt) {
        self.sent_tombstones.extend(self.tombstones.get(&attempt));
    }

    fn has_unsent_tombstones(&self) -> bool {
        self.sent_tombstones.len() < self.tombstones.len()
    }

    /// Whether nothing of it is held only here.
    pub fn is_in_bucket(&self) -> bool {
        self.memory.is_empty()
            && self.local_segments().next().is_none()
            && !self.has_unsent_tombstones()
    }

    pub fn is_empty(&self) -> bool {
        self.memory.is_empty()
            && self.segments.is_empty()
            && self.tombstones.is_empty()
            && self.lost_up_to.is_none()
    }

    /// The tile's place in each of the catalog's queues. Lower ticks go first.
    pub(super) fn ranks(&self) -> [Option<u64>; QUEUES] {
        let mut ranks = [None; QUEUES];
        let queue = match self.spec.level {
            StorageLevel::MemoryOnly => Queue::Droppable,
            _ => Queue::Spillable,
        };
        let is_resting = |name| self.memory.get(name).is_some_and(|held| !held.evicting);
        let first_unserved = self.waiters.iter().find(|waiter| is_resting(&waiter.name));
        ranks[queue as usize] = (self.memory.len() > self.evicting).then_some(self.used);
        ranks[Queue::Awaited as usize] = first_unserved.map(|waiter| waiter.since);
        ranks[Queue::Logged as usize] = (self.logged_bytes > 0).then_some(self.used);
        ranks[Queue::Untidy as usize] = self.untidy_since;
        ranks[Queue::Movable as usize] = self.local_segments().next().map(|_| self.used);
        ranks[Queue::Unsent as usize] = self.has_unsent_tombstones().then_some(self.born);
        ranks
    }
}
