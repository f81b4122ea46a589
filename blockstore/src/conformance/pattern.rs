//! The content that the suite writes.

/// Bytes that differ from those at any nearby offset or seed.
pub fn pattern(seed: u64, bytes: usize) -> Vec<u8> {
    let words = (0..).map(|word: u64| (seed << 32 | word).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    words.flat_map(u64::to_be_bytes).take(bytes).collect()
}
