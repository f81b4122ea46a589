//! How the budget is divided. Every size that follows from it is derived here.

use super::pages::PAGE_BYTES;
use crate::error::{Error, Result};

const MIN_BUDGET_BYTES: u64 = 32 << 20;
const MAX_BUDGET_BYTES: u64 = 1 << 44;
pub const MAX_DISKS: usize = 64;

/// How many evictions a disk takes at once. While one syncs, the other keeps the disk busy.
pub const EVICTIONS_PER_DISK: usize = 2;

/// What a slice in memory costs on the heap, rounded up.
pub const SLICE_OVERHEAD_BYTES: usize = 320;

#[derive(Debug, Clone, Copy)]
pub struct BudgetSplit {
    pub budget_bytes: u64,
    /// The heap for decoded pieces of segments' indexes.
    pub index_cache_bytes: usize,
    /// How many slices may be in memory, which bounds the heap that their bookkeeping takes.
    pub max_slices: usize,
    /// The rest of the budget, which is cut into pages.
    pub arena_bytes: usize,
    /// The part of the arena that only reads may use.
    pub read_floor_bytes: usize,
    /// The part of the arena that only segment writers may use: two buffers for each.
    pub write_floor_bytes: usize,
    pub write_buffer_bytes: usize,
    /// The most pages that hold bytes read ahead from disks, and from the bucket.
    pub read_ahead_bytes: usize,
    pub bucket_read_ahead_bytes: usize,
    /// About how much an upload may hold on the heap, beyond the budget.
    pub upload_bytes: u64,
    /// The most that one eviction takes. It is bounded because no page comes free until the
    /// eviction ends.
    pub eviction_bytes: usize,
    /// The most memory that the slices of small tiles may take while the journal keeps them. It
    /// bounds what each snapshot copies, and what a start loads.
    pub small_journaled_bytes: usize,
}

impl BudgetSplit {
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
        // Beside its evictions, a disk may be writing one merged segment.
        let write_buffers = disks * (EVICTIONS_PER_DISK + 1) * 2;
        let write_buffer_bytes =
            whole_pages(budget / 10 / write_buffers).clamp(PAGE_BYTES, 2 << 20);
        Ok(Self {
            budget_bytes,
            index_cache_bytes: heap_share,
            max_slices: heap_share / SLICE_OVERHEAD_BYTES,
            arena_bytes: whole_pages(budget - 2 * heap_share),
            read_floor_bytes: whole_pages(budget / 8).min(64 << 20),
            write_floor_bytes: write_buffers * write_buffer_bytes,
            write_buffer_bytes,
            read_ahead_bytes: (budget / 16).min(256 << 20),
            bucket_read_ahead_bytes: (budget / 4).min(1 << 30),
            upload_bytes: budget_bytes / 16,
            eviction_bytes: (budget / 4).min(256 << 20),
            small_journaled_bytes: (budget / 8).min(32 << 20),
        })
    }

    /// The largest buffer that one read may take. It is half of the floor for reads, so that two
    /// reads can always proceed at once.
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
            let split = BudgetSplit::new(MIN_BUDGET_BYTES, disks).unwrap();
            let lendable = split.arena_bytes - split.read_floor_bytes - split.write_floor_bytes;
            assert!(lendable > 2 * MAX_BODY_BYTES + (1 << 20), "{disks} disks");
            assert!(split.read_bytes() > MAX_BLOCK_BYTES + 4 * PAGE_BYTES);
        }
    }
}
