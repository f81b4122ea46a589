//! How the budget is divided. Every size that follows from it is derived here.

use crate::bucket::PART_BYTES;
use crate::disk::WRITERS_PER_DISK;
use crate::error::{Error, Result};
use crate::memory::PAGE_BYTES;

const MIN_BUDGET_BYTES: u64 = 32 << 20;
const MAX_BUDGET_BYTES: u64 = 1 << 44;
pub const MAX_DISKS: usize = 64;

/// What a slice in memory costs on the heap, rounded up.
pub const SLICE_OVERHEAD_BYTES: usize = 320;

#[derive(Debug, Clone, Copy)]
pub struct Shares {
    pub budget_bytes: u64,
    /// On the heap: decoded pieces of segments' indexes.
    pub index_cache_bytes: usize,
    /// On the heap: the bookkeeping of this many slices in memory.
    pub max_slices: usize,
    /// All the rest.
    pub arena_bytes: usize,
    /// The part of the arena that only reads may use.
    pub read_floor_bytes: usize,
    /// The part of the arena that only segment writers may use: two buffers for each.
    pub flush_floor_bytes: usize,
    pub flush_buffer_bytes: usize,
    pub read_ahead_bytes: usize,
    pub bucket_read_ahead_bytes: usize,
    /// On the heap, beyond the budget: an upload holds this many parts.
    pub upload_parts: usize,
    /// The most that one eviction takes. Its pages come free only at its end.
    pub eviction_bytes: usize,
}

impl Shares {
    pub fn new(budget_bytes: u64, disks: usize) -> Result<Self> {
        if !(MIN_BUDGET_BYTES..=MAX_BUDGET_BYTES).contains(&budget_bytes) {
            return Err(Error::invalid(format!(
                "the memory budget must be 32 MiB to 16 TiB, not {budget_bytes} bytes"
            )));
        }
        if !(1..=MAX_DISKS).contains(&disks) {
            return Err(Error::invalid(format!(
                "a store takes 1 to {MAX_DISKS} directories, not {disks}"
            )));
        }
        let whole_pages = |bytes: usize| bytes / PAGE_BYTES * PAGE_BYTES;
        let budget = budget_bytes as usize;
        let heap_share = (budget / 16).min(512 << 20);
        let flush_buffers = disks * WRITERS_PER_DISK * 2;
        let flush_buffer_bytes =
            whole_pages(budget / 10 / flush_buffers).clamp(PAGE_BYTES, 2 << 20);
        Ok(Self {
            budget_bytes,
            index_cache_bytes: heap_share,
            max_slices: heap_share / SLICE_OVERHEAD_BYTES,
            arena_bytes: whole_pages(budget - 2 * heap_share),
            read_floor_bytes: whole_pages(budget / 8).min(64 << 20),
            flush_floor_bytes: flush_buffers * flush_buffer_bytes,
            flush_buffer_bytes,
            read_ahead_bytes: (budget / 16).min(256 << 20),
            bucket_read_ahead_bytes: (budget / 4).min(1 << 30),
            upload_parts: (budget / 16 / PART_BYTES as usize).clamp(1, 8),
            eviction_bytes: (budget / 4).min(256 << 20),
        })
    }

    /// The most buffer that one read takes: two always fit in the floor.
    pub fn read_bytes(&self) -> usize {
        self.read_floor_bytes / 2
    }
}

#[cfg(test)]
mod tests {
    use faro_proto::limits::{MAX_BLOCK_BYTES, MAX_BODY_BYTES};

    use super::*;

    #[test]
    fn the_smallest_budget_fits_the_largest_slices_and_block() {
        for disks in 1..=MAX_DISKS {
            let shares = Shares::new(MIN_BUDGET_BYTES, disks).unwrap();
            let lendable = shares.arena_bytes - shares.read_floor_bytes - shares.flush_floor_bytes;
            assert!(lendable > 2 * MAX_BODY_BYTES + (1 << 20), "{disks} disks");
            assert!(shares.read_bytes() > MAX_BLOCK_BYTES + 4 * PAGE_BYTES);
        }
    }
}
