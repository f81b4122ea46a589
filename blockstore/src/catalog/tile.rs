//! What the store holds of one tile.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeBounds;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use faro_proto::{Attempt, SliceInfo, SliceName, StorageLevel, TileId, TileSpec};
use tokio::sync::oneshot;

use super::queue::{QUEUES, Queue};
use super::removals::removed;
use crate::error::Result;
use crate::format::Footprint;
use crate::memory::{Load, MemorySlice};
use crate::segment::Segment;

/// How many lost slices a tile remembers by name. Further ones are simply absent, which readers
/// detect as well.
const MAX_LOST_NAMES: usize = 1024;

/// A segment takes two files and three syncs whatever its size, which is too much for this little
/// data. So a tile with no more than this to evict is *small*: eviction passes it over where it
/// can, and the journal, where all tiles share one file and one sync, makes it durable.
pub const SMALL_BYTES: usize = 128 << 10;

pub struct Tile {
    pub spec: TileSpec,
    /// The tick of its creation. It tells the tile from an earlier one with its id.
    pub created: u64,
    /// The tick of the last put or read.
    pub used: u64,
    /// The number of its latest read, or 0 if `used` already counts that.
    pub last_read: AtomicU64,
    /// The tick since which its segments may need merging.
    pub mergeable_since: Option<u64>,
    memory: BTreeMap<SliceName, HeldSlice>,
    segments: Vec<Arc<Segment>>,
    sums: Sums,
    /// Segments that are damaged or unreadable. Their files stay until the tile is removed.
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

/// A slice in memory.
pub struct HeldSlice {
    pub slice: Arc<MemorySlice>,
    /// Whether the journal has a copy of it.
    pub journaled: bool,
    /// Whether an eviction is writing it to a segment.
    pub evicting: bool,
}

/// A `DISK_ONLY` put that is acknowledged once its slice is in a segment.
pub struct Waiter {
    pub name: SliceName,
    pub since: u64,
    pub reply: oneshot::Sender<Result<()>>,
}

/// Running sums over a tile's slices and segments.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Sums {
    pub memory_bytes: u64,
    pub disk_bytes: u64,
    pub bucket_bytes: u64,
    /// The memory of the slices that are in the journal and that no eviction has taken yet.
    pub journaled_bytes: usize,
    /// How many slices are in the journal, including those that an eviction has taken.
    journaled_slices: usize,
    /// The slices that no eviction has taken yet, and what they would add to segments.
    pub evictable: Load,
    evictable_file_bytes: u64,
}

impl Sums {
    fn add_slice(&mut self, held: &HeldSlice) {
        self.memory_bytes += u64::from(held.slice.info.bytes);
        self.journaled_slices += usize::from(held.journaled);
        if !held.evicting {
            self.journaled_bytes += held.journaled_bytes();
            self.evictable = self.evictable + held.slice.load();
            self.evictable_file_bytes += held.slice.file_bytes();
        }
    }

    fn remove_slice(&mut self, held: &HeldSlice) {
        self.memory_bytes -= u64::from(held.slice.info.bytes);
        self.journaled_slices -= usize::from(held.journaled);
        if !held.evicting {
            self.journaled_bytes -= held.journaled_bytes();
            self.evictable = self.evictable - held.slice.load();
            self.evictable_file_bytes -= held.slice.file_bytes();
        }
    }

    /// The sum that counts `segment`.
    fn bytes_for(&mut self, segment: &Segment) -> &mut u64 {
        match segment.is_in_bucket() {
            true => &mut self.bucket_bytes,
            false => &mut self.disk_bytes,
        }
    }

    pub fn all_bytes(&self) -> u64 {
        self.memory_bytes + self.disk_bytes + self.bucket_bytes
    }
}

impl HeldSlice {
    fn journaled_bytes(&self) -> usize {
        usize::from(self.journaled) * self.slice.load().total_bytes()
    }
}

impl Tile {
    pub fn new(spec: TileSpec, tick: u64) -> Self {
        Self {
            spec,
            created: tick,
            used: tick,
            last_read: AtomicU64::new(0),
            mergeable_since: None,
            memory: BTreeMap::new(),
            sums: Sums::default(),
            segments: Vec::new(),
            set_aside: Vec::new(),
            tombstones: BTreeSet::new(),
            sent_tombstones: BTreeSet::new(),
            lost: BTreeSet::new(),
            lost_up_to: None,
            waiters: Vec::new(),
        }
    }

    pub fn memory(&self) -> &BTreeMap<SliceName, HeldSlice> {
        &self.memory
    }

    pub fn segments(&self) -> &[Arc<Segment>] {
        &self.segments
    }

    pub fn sums(&self) -> &Sums {
        &self.sums
    }

    /// Panics unless the running sums equal a recount.
    pub(super) fn assert_sums(&self) {
        let mut sums = Sums::default();
        self.memory.values().for_each(|held| sums.add_slice(held));
        for segment in &self.segments {
            *sums.bytes_for(segment) += segment.file_bytes();
        }
        assert_eq!(sums, self.sums);
    }

    /// The slices in memory that no eviction has taken yet, by name.
    pub fn evictable(&self) -> impl Iterator<Item = &Arc<MemorySlice>> {
        let evictable = self.memory.values().filter(|held| !held.evicting);
        evictable.map(|held| &held.slice)
    }

    /// Whether it has slices that may go to a segment, and that no eviction has taken yet.
    pub(super) fn is_evictable(&self) -> bool {
        self.spec.level != StorageLevel::MemoryOnly && self.sums.evictable.slices > 0
    }

    /// Whether it is evictable, and has enough to be worth a segment.
    pub(super) fn is_large(&self) -> bool {
        self.is_evictable() && self.sums.evictable.total_bytes() > SMALL_BYTES
    }

    /// The first slice called `from` or higher whose memory would come free if it were dropped.
    pub fn first_unpinned(&self, from: SliceName) -> Option<SliceInfo> {
        let mut slices = self.memory.range(from..).map(|(_, held)| &held.slice);
        Some(slices.find(|slice| !slice.is_pinned())?.info)
    }

    /// The room on disk that a stop would need for it, beyond the evictions under way.
    pub(super) fn unwritten(&self) -> Footprint {
        let sums = &self.sums;
        match self.is_evictable() {
            true => Footprint::of_slices(sums.evictable_file_bytes, sums.evictable.slices),
            false => Footprint::default(),
        }
    }

    /// Adds a slice that is not in memory yet.
    pub fn insert(&mut self, held: HeldSlice) {
        self.sums.add_slice(&held);
        self.lost.remove(&held.slice.info.name);
        let earlier = self.memory.insert(held.slice.info.name, held);
        debug_assert!(earlier.is_none(), "a slice is in memory twice");
    }

    pub fn take(&mut self, name: SliceName) -> Option<HeldSlice> {
        let held = self.memory.remove(&name)?;
        self.sums.remove_slice(&held);
        Some(held)
    }

    /// Drops the slices among `names` that `is_dead`, and fails the puts that wait for them.
    fn remove_slices(
        &mut self,
        id: &TileId,
        names: impl RangeBounds<SliceName>,
        is_dead: impl Fn(&SliceName) -> bool,
    ) {
        for (_, held) in self.memory.extract_if(names, |name, _| is_dead(name)) {
            self.sums.remove_slice(&held);
        }
        self.answer_departed(|name| Err(removed(id, name.attempt)));
    }

    /// Drops an attempt's slices from memory. Its tombstone hides those in segments.
    pub(super) fn remove_attempt(&mut self, id: &TileId, attempt: Attempt) {
        self.tombstones.insert(attempt);
        let [first, last] = [0, u32::MAX].map(|run| SliceName { attempt, run });
        self.remove_slices(id, first..=last, |_| true);
    }

    /// Drops all that is at or below `mark`. A segment with higher attempts too is left to a merge.
    pub(super) fn remove_up_to(&mut self, id: &TileId, mark: u64) {
        self.remove_slices(id, .., |name| name.attempt.id <= mark);
        let is_dead = |segment: &mut Arc<Segment>| segment.header.max_attempt_id <= mark;
        for segment in self.segments.extract_if(.., is_dead) {
            *self.sums.bytes_for(&segment) -= segment.file_bytes();
            segment.delete();
        }
        let dead = self.set_aside.extract_if(.., is_dead);
        dead.for_each(|segment| segment.delete());
        self.tombstones.retain(|attempt| attempt.id > mark);
        self.sent_tombstones.retain(|attempt| attempt.id > mark);
        self.lost.retain(|name| name.attempt.id > mark);
        self.lost_up_to = self.lost_up_to.filter(|id| *id > mark);
    }

    pub fn set_evicting(&mut self, name: SliceName, evicting: bool) {
        if let Some(held) = self.take(name) {
            self.insert(HeldSlice { evicting, ..held });
        }
    }

    /// Makes all of its slices in memory a part of the journal's next snapshot.
    pub(super) fn journal_all(&mut self) {
        for held in self.memory.values_mut() {
            self.sums.remove_slice(held);
            held.journaled = true;
            self.sums.add_slice(held);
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

    pub fn add_segment(&mut self, segment: Arc<Segment>) {
        *self.sums.bytes_for(&segment) += segment.file_bytes();
        self.segments.push(segment);
    }

    /// Takes `segment` out of the tile, if it is still there.
    pub fn withdraw(&mut self, segment: &Arc<Segment>) -> Option<Arc<Segment>> {
        let mut segments = self.segments.iter();
        let position = segments.position(|other| Arc::ptr_eq(other, segment))?;
        *self.sums.bytes_for(segment) -= segment.file_bytes();
        Some(self.segments.swap_remove(position))
    }

    /// Deletes those of `segments` that are still in the tile.
    pub fn delete(&mut self, segments: &[Arc<Segment>]) {
        let withdrawn = segments.iter().filter_map(|segment| self.withdraw(segment));
        withdrawn.for_each(|segment| segment.delete());
    }

    /// The ids of its segments, including those that were set aside.
    pub fn segment_ids(&self) -> impl Iterator<Item = u64> {
        let segments = self.segments.iter().chain(&self.set_aside);
        segments.map(|segment| segment.header.id)
    }

    pub fn note_sent(&mut self, attempt: Attempt) {
        self.sent_tombstones.extend(self.tombstones.get(&attempt));
    }

    fn has_unsent_tombstones(&self) -> bool {
        self.sent_tombstones.len() < self.tombstones.len()
    }

    /// Whether nothing of it is held only here.
    pub fn is_in_bucket(&self) -> bool {
        self.memory.is_empty() && self.sums.disk_bytes == 0 && !self.has_unsent_tombstones()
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
            _ => Queue::Evictable,
        };
        let journaled = match self.is_large() {
            true => Queue::LargeJournaled,
            false => Queue::SmallJournaled,
        };
        let is_recorded = self.sums.journaled_slices > 0 || !self.tombstones.is_empty();
        let is_evictable = |name| self.memory.get(name).is_some_and(|held| !held.evicting);
        let first_unserved = self.waiters.iter().find(|put| is_evictable(&put.name));
        ranks[queue as usize] = (self.sums.evictable.slices > 0).then_some(self.used);
        ranks[Queue::Large as usize] = self.is_large().then_some(self.used);
        ranks[Queue::Awaited as usize] = first_unserved.map(|waiter| waiter.since);
        ranks[journaled as usize] = (self.sums.journaled_bytes > 0).then_some(self.used);
        ranks[Queue::Recorded as usize] = is_recorded.then_some(self.created);
        ranks[Queue::Mergeable as usize] = self.mergeable_since;
        ranks[Queue::Uploadable as usize] = (self.sums.disk_bytes > 0).then_some(self.used);
        ranks[Queue::Unsent as usize] = self.has_unsent_tombstones().then_some(self.created);
        ranks
    }
}
