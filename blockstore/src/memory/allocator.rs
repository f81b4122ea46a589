//! The budget's rules: who may take how much, and when eviction must act.

use std::ops::{Add, Sub};

use super::pages::{PAGE_BYTES, PageTable, Use};
use super::split::{BudgetSplit, SLICE_OVERHEAD_BYTES};

/// An amount of data in memory.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Load {
    pub bytes: usize,
    pub slices: usize,
}

impl Load {
    /// Its pages and its bookkeeping together.
    pub fn total_bytes(self) -> usize {
        self.bytes + self.slices * SLICE_OVERHEAD_BYTES
    }
}

impl Add for Load {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (bytes, slices) = (self.bytes + other.bytes, self.slices + other.slices);
        Self { bytes, slices }
    }
}

impl Sub for Load {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        let (bytes, slices) = (self.bytes - other.bytes, self.slices - other.slices);
        Self { bytes, slices }
    }
}

/// How badly memory is needed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pressure {
    Calm,
    /// Over three quarters of the pages for slices, or of the count of slices, are taken.
    High,
    /// A writer waits, and evictions under way will not be enough.
    Blocked(Writer),
}

/// Who asks for room for a slice.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Writer {
    Client,
    /// A drain or a repair. The slice exists elsewhere, so no other slice is dropped for it.
    Copy,
    /// The slice takes the place of a damaged one. No other is dropped for it either.
    Replacement,
}

/// How memory can be freed for a writer that waits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Relief {
    Possible,
    OnlyByDropping,
    Impossible,
}

/// The page table, with the counts that the budget's rules go by.
pub struct Allocator {
    split: BudgetSplit,
    pub pages: PageTable,
    /// How many slices are in memory, whether reserved or stored.
    pub slices: usize,
    pub memory_only_slices: usize,
    pub reserved_bytes: usize,
    /// The writer at the head of the queue, and the bytes that it waits for.
    pub wanted: Option<(Writer, usize)>,
    pub relief: Relief,
    pub closed: bool,
}

impl Allocator {
    pub fn new(split: BudgetSplit) -> Self {
        Self {
            split,
            pages: PageTable::new(split.arena_bytes / PAGE_BYTES),
            slices: 0,
            memory_only_slices: 0,
            reserved_bytes: 0,
            wanted: None,
            relief: Relief::Possible,
            closed: false,
        }
    }

    /// The part of a floor that is not in use. A floor is never lent, so that much is always free.
    fn owed_bytes(&self, purpose: Use) -> usize {
        let floor = match purpose {
            Use::Read => self.split.read_floor_bytes,
            Use::SegmentWrite => self.split.write_floor_bytes,
            _ => 0,
        };
        floor.saturating_sub(self.pages.held_bytes(purpose))
    }

    /// The memory that is free and is owed to no floor.
    fn spare_bytes(&self) -> usize {
        let owed = self.owed_bytes(Use::Read) + self.owed_bytes(Use::SegmentWrite);
        self.pages.total_bytes() - self.pages.used_bytes() - owed
    }

    pub fn has_room(&self, bytes: usize, purpose: Use) -> bool {
        // Nobody borrows what a waiting writer needs, or it could wait for ever.
        let wanted = self
            .wanted
            .map_or(0, |(_, bytes)| bytes.next_multiple_of(PAGE_BYTES));
        let unclaimed = self.spare_bytes().saturating_sub(wanted);
        // A crowd of readers must not push out all that it came to read.
        let for_reads = self.pages.total_bytes() / 2 - self.read_bytes();
        let room = match purpose {
            Use::Slice | Use::MemoryOnlySlice if self.slices == self.split.max_slices => {
                return false;
            }
            Use::Slice | Use::MemoryOnlySlice => self.spare_bytes(),
            Use::SegmentWrite => self.owed_bytes(purpose),
            Use::ReadAhead => unclaimed,
            Use::Read => (self.owed_bytes(purpose) + unclaimed).min(for_reads),
            Use::BorrowedRead => (self.pages.total_bytes() / 4 - self.pages.held_bytes(purpose))
                .min(unclaimed)
                .min(for_reads),
        };
        bytes.next_multiple_of(PAGE_BYTES) <= room
    }

    /// All pages but the floors.
    fn lendable_bytes(&self) -> usize {
        self.pages.total_bytes() - self.split.read_floor_bytes - self.split.write_floor_bytes
    }

    /// Whether `MEMORY_ONLY` slices would stay under the high-water mark with one more. Copies stop
    /// there, which leaves a quarter of memory that writers can take without any slice being
    /// dropped.
    pub fn has_room_for_memory_only_copy(&self, bytes: usize) -> bool {
        let bytes = self.pages.held_bytes(Use::MemoryOnlySlice) + bytes;
        bytes <= self.lendable_bytes() / 4 * 3
            && self.memory_only_slices < self.split.max_slices / 4 * 3
    }

    fn read_bytes(&self) -> usize {
        self.pages.held_bytes(Use::Read) + self.pages.held_bytes(Use::BorrowedRead)
    }

    pub fn work_bytes(&self) -> usize {
        self.reserved_bytes + self.read_bytes() + self.pages.held_bytes(Use::SegmentWrite)
    }

    /// Whether a slice that does not fit now would not fit after all work has ended either.
    pub fn is_hopeless(&self, bytes: usize, writer: Writer) -> bool {
        let is_stuck = match self.relief {
            Relief::Possible => false,
            Relief::OnlyByDropping => writer != Writer::Client,
            Relief::Impossible => true,
        };
        let of_floor = self.split.read_floor_bytes - self.owed_bytes(Use::Read);
        let room = self.spare_bytes() + self.reserved_bytes + self.read_bytes() - of_floor;
        is_stuck && (bytes > room || self.slices == self.split.max_slices)
    }

    /// The pressure that will remain once `leaving` has been evicted.
    pub fn pressure(&self, leaving: Load) -> Pressure {
        let spare = self.spare_after(leaving);
        match self.wanted {
            Some((writer, bytes)) if bytes > spare.bytes || spare.slices == 0 => {
                Pressure::Blocked(writer)
            }
            _ if spare.bytes < self.lendable_bytes() / 4 => Pressure::High,
            _ if spare.slices < self.split.max_slices / 4 => Pressure::High,
            _ => Pressure::Calm,
        }
    }

    fn spare_after(&self, leaving: Load) -> Load {
        Load {
            bytes: self.spare_bytes() + leaving.bytes,
            slices: self.split.max_slices - self.slices + leaving.slices,
        }
    }

    /// Whether evicting `victims` after `leaving` would leave slices with at most half of what is
    /// short, be that pages or bookkeeping. What remains is counted in whole pages, since a small
    /// slice keeps all of the page that it shares.
    pub fn is_relieved_by(&self, victims: Load, leaving: Load) -> bool {
        let (spare, gone) = (self.spare_after(leaving), victims + leaving);
        let held = self.pages.held_bytes(Use::Slice) + self.pages.held_bytes(Use::MemoryOnlySlice);
        let kept_bytes = held.saturating_sub(self.reserved_bytes + gone.bytes);
        let kept_slices = self.slices.saturating_sub(gone.slices);
        let suffices = |spare, kept, all: usize| spare >= all / 4 || kept <= all / 2;
        suffices(spare.bytes, kept_bytes, self.lendable_bytes())
            && suffices(spare.slices, kept_slices, self.split.max_slices)
    }
}
