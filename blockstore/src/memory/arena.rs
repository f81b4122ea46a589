//! The arena's bytes, and the handles that own parts of it.
//!
//! The page table never hands out a byte twice. So a [`Buffer`] is the only way to its bytes, and
//! may write them. Only a [`Frozen`] buffer can be shared, and it can never be written again.
#![allow(unsafe_code, reason = "many owners hold disjoint parts of one mapping")]

use std::collections::VecDeque;
use std::io;
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::allocator::Allocator;
use super::holders::{Holder, Holders};
use super::pages::{PAGE_BYTES, pages_of};
use super::region::{Memory, Region};
use super::split::BudgetSplit;

/// The region that pages are cut from, and the record of which pages are taken.
pub struct Arena {
    pub(super) allocator: Mutex<Allocator>,
    holders: Arc<Holders>,
    /// Wakes whoever waits for pages.
    pub(super) eased: Notify,
    /// Page-aligned, inside the region.
    base: NonNull<u8>,
    /// Leaked, so that nothing moves or borrows the region while `base` is in use.
    region: NonNull<Region>,
}

// SAFETY: the region is Send and Sync, and its bytes are reached only through extents.
unsafe impl Send for Arena {}
// SAFETY: as above.
unsafe impl Sync for Arena {}

impl Arena {
    pub fn new(memory: &dyn Memory, split: BudgetSplit) -> io::Result<Self> {
        let bytes = split.arena_bytes;
        let region = NonNull::from(Box::leak(Box::new(memory.map(bytes + PAGE_BYTES)?)));
        let allocator = Allocator::new(split);
        let mut arena = Self {
            holders: allocator.pages.holders.clone(),
            allocator: Mutex::new(allocator),
            eased: Notify::new(),
            base: NonNull::dangling(),
            region,
        };
        // SAFETY: the box was just leaked, and this is the only borrow that is ever made of it.
        let all: &mut [u8] = unsafe { arena.region.as_mut() };
        let skip = all.as_ptr().addr().wrapping_neg() % PAGE_BYTES;
        let aligned = all.get_mut(skip..skip + bytes);
        let aligned = aligned.ok_or_else(|| io::Error::other("the region is too small"))?;
        arena.base = NonNull::from(aligned).cast();
        Ok(arena)
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        // SAFETY: the pointer came from a box, and every extent keeps the arena alive.
        drop(unsafe { Box::from_raw(self.region.as_ptr()) });
    }
}

/// Contiguous bytes of the arena. It counts as a holder of each page that it touches.
struct Extent {
    arena: Arc<Arena>,
    range: Range<usize>,
    holder: Holder,
}

impl Extent {
    /// The page table must already count it as a holder of `range`.
    fn new(arena: &Arc<Arena>, range: Range<usize>, holder: Holder) -> Self {
        let arena = arena.clone();
        Self {
            arena,
            range,
            holder,
        }
    }

    #[inline]
    fn start(&self) -> *mut u8 {
        let base = self.arena.base.as_ptr();
        base.wrapping_add(self.range.start)
    }

    /// A second holder of part of these bytes. Neither may write that part while both live.
    fn alias(&self, part: Range<usize>, holder: Holder) -> Self {
        assert!(part.start < part.end && part.end <= self.range.len());
        let range = self.range.start + part.start..self.range.start + part.end;
        self.arena.holders.add(pages_of(&range), holder);
        Self::new(&self.arena, range, holder)
    }

    fn pinned_bytes(&self) -> usize {
        self.arena.holders.pinned(pages_of(&self.range)) * PAGE_BYTES
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: the range is inside the arena and held. Only `Buffer` calls this, and its
        // extents have no aliases.
        unsafe { std::slice::from_raw_parts_mut(self.start(), self.range.len()) }
    }
}

impl AsRef<[u8]> for Extent {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        // SAFETY: the range is inside the arena and held. Writing takes `&mut` of an extent that
        // has no aliases, so nothing writes while this borrow lasts.
        unsafe { std::slice::from_raw_parts(self.start(), self.range.len()) }
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        let (arena, holder) = (&self.arena, self.holder);
        let rest = arena.holders.release_shared(pages_of(&self.range), holder);
        if !rest.is_empty() && arena.allocator.lock().pages.release(rest, holder) {
            arena.eased.notify_waiters();
        }
    }
}

/// Bytes in pages, not always contiguous. Dropping it returns them to the budget.
#[derive(Default)]
pub struct Buffer {
    /// The pieces in order, each with the position of its end.
    extents: VecDeque<(usize, Extent)>,
    /// The position of the first byte, which rises as the front is split off.
    origin: usize,
}

impl Buffer {
    /// Takes ownership of ranges fresh from the budget's page table.
    pub(super) fn new(arena: &Arc<Arena>, ranges: Vec<Range<usize>>) -> Self {
        let mut buffer = Self::default();
        buffer.extents.reserve_exact(ranges.len());
        for range in ranges {
            buffer.push(Extent::new(arena, range, Holder::Owner));
        }
        buffer
    }

    fn push(&mut self, extent: Extent) {
        let end = self.origin + self.len() + extent.range.len();
        self.extents.push_back((end, extent));
    }

    pub fn len(&self) -> usize {
        self.extents.back().map_or(0, |(end, _)| end - self.origin)
    }

    /// Splits off the first `bytes`, which the buffer must have.
    pub fn split_to(&mut self, bytes: usize) -> Self {
        let mut front = Self::default();
        while front.len() < bytes {
            let (end, mut extent) = self.extents.pop_front().expect("the buffer is long enough");
            let (wanted, has) = (bytes - front.len(), extent.range.len());
            if wanted < has {
                self.extents
                    .push_front((end, extent.alias(wanted..has, Holder::Owner)));
                extent = extent.alias(0..wanted, Holder::Owner);
            }
            front.push(extent);
        }
        self.origin += bytes;
        front
    }

    /// The extent that holds `offset`, and the offset within it.
    #[inline]
    fn locate(&self, offset: usize) -> (usize, usize) {
        let first = self.extents.front();
        if first.is_some_and(|(_, first)| offset < first.range.len()) {
            return (0, offset);
        }
        let position = self.origin + offset;
        let index = self.extents.partition_point(|(end, _)| *end <= position);
        let found = self.extents.get(index);
        let within = found.map_or(0, |(end, extent)| position + extent.range.len() - end);
        (index, within)
    }

    fn parts(&self, range: Range<usize>) -> impl Iterator<Item = (&Extent, Range<usize>)> {
        let (first, mut skip) = self.locate(range.start);
        let mut left = range.len();
        self.extents.range(first..).map_while(move |(_, extent)| {
            let start = std::mem::take(&mut skip);
            let bytes = left.min(extent.range.len() - start);
            left -= bytes;
            (bytes > 0).then_some((extent, start..start + bytes))
        })
    }

    pub fn chunks(&self, range: Range<usize>) -> impl Iterator<Item = &[u8]> {
        self.parts(range)
            .map(|(extent, part)| &extent.as_ref()[part])
    }

    /// The contiguous bytes that start at `offset`.
    #[inline]
    pub fn chunk_at(&self, offset: usize) -> &[u8] {
        let (index, within) = self.locate(offset);
        &self.extents[index].1.as_ref()[within..]
    }

    pub fn chunks_mut(&mut self, from: usize) -> impl Iterator<Item = &mut [u8]> {
        let (first, mut skip) = self.locate(from);
        let extents = self.extents.range_mut(first..);
        extents.map(move |(_, extent)| &mut extent.bytes_mut()[std::mem::take(&mut skip)..])
    }

    /// Copies as much of `source` as fits at `offset`, and returns how much that was.
    pub fn write(&mut self, offset: usize, source: &[u8]) -> usize {
        let mut done = 0;
        for chunk in self.chunks_mut(offset) {
            let bytes = chunk.len().min(source.len() - done);
            chunk[..bytes].copy_from_slice(&source[done..done + bytes]);
            done += bytes;
            if done == source.len() {
                break;
            }
        }
        done
    }

    pub fn freeze(self) -> Frozen {
        Frozen(self)
    }
}

/// A buffer that will not be written again.
pub struct Frozen(Buffer);

impl Frozen {
    /// Shares `range` without a copy. The pieces keep only their own pages from being reused.
    pub fn pin(&self, range: Range<usize>) -> impl Iterator<Item = Bytes> {
        self.parts(range)
            .map(|(extent, part)| Bytes::from_owner(extent.alias(part, Holder::Pin)))
    }

    /// The size of those of its pages that readers hold, and that would stay in use if it were
    /// dropped.
    pub fn pinned_bytes(&self) -> usize {
        let extents = self.0.extents.iter().map(|(_, extent)| extent);
        extents.map(Extent::pinned_bytes).sum()
    }
}

impl Deref for Frozen {
    type Target = Buffer;

    fn deref(&self) -> &Buffer {
        &self.0
    }
}
