//! Keeps the system's allocator within the headroom that the manual asks for beside the budget.

/// A tenth of this is about the most that requests may hold on the heap at once.
#[cfg(target_env = "gnu")]
const BUDGET_BYTES_PER_ARENA: u64 = 4 << 30;

/// glibc gives threads arenas of their own, and each keeps much of the most that it has ever held. Requests
/// move between threads, so their heap would grow with the cores. Call this before any thread starts.
#[cfg(target_env = "gnu")]
#[allow(unsafe_code)]
pub fn limit_arenas(budget_bytes: Option<u64>) {
    if std::env::var_os("MALLOC_ARENA_MAX").is_some() {
        return;
    }
    let budget_bytes = budget_bytes.unwrap_or_else(faro_blockstore::default_budget_bytes);
    let arenas = (budget_bytes / BUDGET_BYTES_PER_ARENA).clamp(1, 4096);
    // SAFETY: it takes no pointers, and no other thread is in the allocator yet.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, arenas as i32) };
}

#[cfg(not(target_env = "gnu"))]
pub fn limit_arenas(_: Option<u64>) {}
