//! Hides the latency of memory when a read visits a few bytes of each of many slices.

/// Loads each byte into the processor's cache. In so short a loop the cache misses overlap, whereas
/// the longer loop that does the work would take them one by one.
#[inline]
pub fn touch(bytes: impl Iterator<Item = u8>) {
    std::hint::black_box(bytes.fold(0, |all, byte| all ^ byte));
}

/// How many places to touch before using them. It is small because slices start on a page, so the
/// same offset in each competes for the same few cache lines.
pub const TOUCH_BATCH: usize = 16;
