//! Which pages are free, and what each of the others was taken for.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use faro_proto::StorageLevel;

use super::holders::{Holder, Holders};

pub const PAGE_BYTES: usize = 16 << 10;

/// Slices up to this size share pages only with each other. Tiny shuffles stay in memory for long,
/// and would otherwise keep a whole page each once their larger neighbours have been evicted.
const TINY_SLICE_BYTES: usize = 1 << 10;

/// What a page was taken for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Use {
    Slice,
    /// A slice that no eviction will take out of memory.
    MemoryOnlySlice,
    Read,
    /// A read beyond its disks' allowances, which gets no part of the floor for reads.
    BorrowedRead,
    SegmentWrite,
    ReadAhead,
}

pub const USES: usize = 6;

/// Hands out ranges of the arena, in bytes. Until a range is released, no other overlaps it.
pub struct PageTable {
    /// Ranges of free pages, from start to end. The lowest go first, which keeps ranges long and
    /// leaves memory untouched for as long as possible.
    free: BTreeMap<usize, usize>,
    /// What each page was taken for.
    purposes: Vec<Use>,
    pub(super) holders: Arc<Holders>,
    held: [usize; USES],
    /// The rest of the page that small slices are sharing, by their storage level and by whether
    /// they are tiny. These kinds do not share a page, since they leave memory at different times.
    shared: BTreeMap<(u8, bool), Range<usize>>,
}

pub(super) fn pages_of(bytes: &Range<usize>) -> Range<usize> {
    bytes.start / PAGE_BYTES..bytes.end.div_ceil(PAGE_BYTES)
}

impl PageTable {
    pub fn new(pages: usize) -> Self {
        Self {
            free: BTreeMap::from([(0, pages)]),
            purposes: vec![Use::Slice; pages],
            holders: Arc::new(Holders::new(pages)),
            held: [0; USES],
            shared: BTreeMap::new(),
        }
    }

    pub fn total_bytes(&self) -> usize {
        self.purposes.len() * PAGE_BYTES
    }

    pub fn used_bytes(&self) -> usize {
        self.held.iter().sum::<usize>() * PAGE_BYTES
    }

    pub fn held_bytes(&self, purpose: Use) -> usize {
        self.held[purpose as usize] * PAGE_BYTES
    }

    /// Takes `bytes` in ranges that start on a page. The caller has checked that there is room.
    pub fn take(&mut self, mut bytes: usize, purpose: Use) -> Vec<Range<usize>> {
        let mut ranges = Vec::with_capacity(1);
        while bytes > 0 {
            let (first, end) = self.free.pop_first().expect("room was checked");
            let count = (end - first).min(bytes.div_ceil(PAGE_BYTES));
            if first + count < end {
                self.free.insert(first + count, end);
            }
            self.purposes[first..first + count].fill(purpose);
            self.holders.add(first..first + count, Holder::Owner);
            self.held[purpose as usize] += count;
            let taken = bytes.min(count * PAGE_BYTES);
            ranges.push(first * PAGE_BYTES..first * PAGE_BYTES + taken);
            bytes -= taken;
        }
        ranges
    }

    /// Takes room for a slice, in a shared page if it is small.
    pub fn take_for_slice(&mut self, bytes: usize, level: StorageLevel) -> Vec<Range<usize>> {
        let purpose = match level {
            StorageLevel::MemoryOnly => Use::MemoryOnlySlice,
            _ => Use::Slice,
        };
        if bytes == 0 || bytes > PAGE_BYTES / 2 {
            return self.take(bytes, purpose);
        }
        let kind = (level.code(), bytes <= TINY_SLICE_BYTES);
        let start = match self.shared.get(&kind) {
            Some(rest) if rest.len() >= bytes => {
                self.holders.add(pages_of(rest), Holder::Owner);
                rest.start
            }
            _ => self.take(bytes, purpose)[0].start,
        };
        let range = start..start + bytes;
        let page_end = range.end.next_multiple_of(PAGE_BYTES);
        self.shared.insert(kind, range.end..page_end);
        vec![range]
    }

    /// Takes a holder from each of these pages, and says whether any came free.
    pub fn release(&mut self, pages: Range<usize>, holder: Holder) -> bool {
        let used_before = self.used_bytes();
        let mut first_freed = pages.start;
        for page in pages.clone() {
            if self.holders.release(page, holder) {
                self.held[self.purposes[page] as usize] -= 1;
            } else {
                self.free_pages(first_freed..page);
                first_freed = page + 1;
            }
        }
        self.free_pages(first_freed..pages.end);
        self.used_bytes() < used_before
    }

    fn free_pages(&mut self, freed: Range<usize>) {
        if freed.is_empty() {
            return;
        }
        self.shared
            .retain(|_, rest| !freed.contains(&(rest.end / PAGE_BYTES - 1)));
        let end = self.free.remove(&freed.end).unwrap_or(freed.end);
        match self.free.range_mut(..freed.start).next_back() {
            Some((_, before)) if *before == freed.start => *before = end,
            _ => drop(self.free.insert(freed.start, end)),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        /// The soundness of the arena's `unsafe` code rests on this property.
        #[test]
        fn held_ranges_never_overlap_and_all_pages_come_back(
            steps in prop::collection::vec((0..4u8, 0..4 * PAGE_BYTES), 0..200)
        ) {
            let mut table = PageTable::new(32);
            let mut held: Vec<Range<usize>> = Vec::new();
            for (action, number) in steps {
                let room = table.total_bytes() - table.used_bytes();
                if action < 2 && number <= room {
                    let bytes = number >> (action * 4);
                    let taken = table.take_for_slice(bytes, StorageLevel::default());
                    prop_assert_eq!(taken.iter().map(Range::len).sum::<usize>(), bytes);
                    for new in taken {
                        prop_assert!(held.iter().all(|old| old.end <= new.start || new.end <= old.start));
                        held.push(new);
                    }
                } else if !held.is_empty() {
                    let old = held.swap_remove(number % held.len());
                    if action == 2 {
                        let pinned = old.start + number % old.len()..old.end;
                        table.holders.add(pages_of(&pinned), Holder::Owner);
                        held.push(pinned);
                    }
                    let rest = table.holders.release_shared(pages_of(&old), Holder::Owner);
                    table.release(rest, Holder::Owner);
                }
            }
            for range in held {
                table.release(pages_of(&range), Holder::Owner);
            }
            prop_assert_eq!(table.used_bytes(), 0);
            prop_assert_eq!(table.free, BTreeMap::from([(0, 32)]));
        }
    }
}
