//! Off-heap pages, the budget that hands them out, and the slices that live in them.

mod allocator;
mod arena;
mod budget;
mod cgroup;
mod claims;
mod holders;
mod lru;
mod pages;
mod region;
mod slice;
mod split;

pub use allocator::{Load, Pressure, Relief, Writer};
pub use arena::{Buffer, Frozen};
pub use budget::Budget;
pub use cgroup::default_budget_bytes;
pub use claims::{Claim, Claims};
pub use lru::Lru;
pub use pages::{PAGE_BYTES, Use};
pub use region::{AnonymousMemory, Memory, Region};
pub use slice::{MemorySlice, Reservation};
pub use split::{BudgetSplit, EVICTIONS_PER_DISK, MAX_DISKS, SLICE_OVERHEAD_BYTES};
