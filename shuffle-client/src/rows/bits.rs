//! Bit packing: each number as its distance from a base, in so many bits, the lowest bit first.
//!
//! The crates for this take 32 to 1,024 numbers at a time, and many blocks have only a few rows.

use super::layout::{put_word, word_at};

/// A wider number might not lie within the eight bytes from its first, so it takes all 64 bits.
const WIDEST_PACKED: usize = 56;

/// How many bits the numbers up to `largest` are packed in.
#[inline(always)]
pub(super) fn width_for(largest: u64) -> usize {
    match (u64::BITS - largest.leading_zeros()) as usize {
        width @ ..=WIDEST_PACKED => width,
        _ => 64,
    }
}

/// Appends `numbers`, each of which must be within `width` bits of `base`.
#[inline(always)]
pub(super) fn pack(numbers: &[u64], base: u64, width: usize, out: &mut Vec<u8>) {
    let (start, bytes) = (out.len(), (numbers.len() * width).div_ceil(8));
    out.resize(start + bytes + 16, 0);
    let room = &mut out[start..];
    match width {
        0 => {}
        1..=14 => pack_in_groups::<4>(numbers, base, width, room),
        15..=28 => pack_in_groups::<2>(numbers, base, width, room),
        29..=WIDEST_PACKED => pack_in_groups::<1>(numbers, base, width, room),
        _ => {
            for (place, number) in room.as_chunks_mut().0.iter_mut().zip(numbers) {
                *place = number.wrapping_sub(base).to_le_bytes();
            }
        }
    }
    out.truncate(start + bytes);
}

/// Each store waits for the one before, so as many numbers as fit are joined first.
#[inline(always)]
fn pack_in_groups<const N: usize>(numbers: &[u64], base: u64, width: usize, room: &mut [u8]) {
    let (mut at, mut pending, mut pending_bits) = (0, 0, 0);
    let (groups, rest) = numbers.as_chunks::<N>();
    for group in groups {
        pending |= join(group, base, width) << pending_bits;
        pending_bits += N * width;
        put_word(room, at, pending);
        at += pending_bits / 8;
        pending >>= pending_bits & !7;
        pending_bits &= 7;
    }
    put_word(room, at, pending | join(rest, base, width) << pending_bits);
}

#[inline(always)]
fn join(numbers: &[u64], base: u64, width: usize) -> u64 {
    let mut joined = 0;
    for (place, number) in numbers.iter().enumerate() {
        joined |= number.wrapping_sub(base) << (place * width);
    }
    joined
}

/// Fills `numbers` from the front of `input`. Fails if that is too short, or for an unused width.
#[inline(always)]
pub(super) fn unpack(
    input: &mut &[u8],
    base: u64,
    width: usize,
    numbers: &mut [u64],
) -> Option<()> {
    // Loads may reach past the packed bytes into what follows them.
    let mut source = *input;
    *input = input.get((numbers.len() * width).div_ceil(8)..)?;
    match width {
        0 => numbers.fill(base),
        1..=WIDEST_PACKED => {
            // Eight numbers take `width` bytes.
            let mut rest = numbers;
            while rest.len() >= 8
                && let Some(window) = source.first_chunk()
            {
                let eight;
                (eight, rest) = rest.split_at_mut(8);
                unpack_eight(window, base, width, eight);
                source = &source[width..];
            }
            for some in rest.chunks_mut(8) {
                match source.first_chunk() {
                    Some(window) => unpack_eight(window, base, width, some),
                    None => {
                        let mut window = [0; 64];
                        window[..source.len()].copy_from_slice(source);
                        unpack_eight(&window, base, width, some);
                    }
                }
                source = source.get(width..).unwrap_or_default();
            }
        }
        64 => {
            for (number, bytes) in numbers.iter_mut().zip(source.as_chunks().0) {
                *number = u64::from_le_bytes(*bytes).wrapping_add(base);
            }
        }
        _ => return None,
    }
    Some(())
}

#[inline(always)]
fn unpack_eight(window: &[u8; 64], base: u64, width: usize, numbers: &mut [u64]) {
    for (place, number) in numbers.iter_mut().enumerate() {
        let bit = place * width;
        let bits = word_at(window, bit / 8) >> (bit % 8);
        *number = (bits & ((1 << width) - 1)).wrapping_add(base);
    }
}
