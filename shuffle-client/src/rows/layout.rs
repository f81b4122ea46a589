//! How Spark SQL lays out a row, and how its serializer frames one.
//!
//! ```text
//! u32, big-endian   bytes of the rest
//! words             a bit for each field that is null
//! words             one for each field: its value, or offset << 32 | length
//! slots             the values that those offsets point to, padded with zeros
//! ```
//!
//! A word is eight bytes, little-endian.

/// The bytes of the length before each row.
pub(super) const PREFIX_BYTES: usize = 4;

/// The most rows that are encoded together. It bounds the scratch space at both ends.
pub(super) const MAX_GROUP_ROWS: usize = 8192;

/// Where things are in a row of so many fields.
#[derive(Debug, Clone, Copy)]
pub(super) struct Layout {
    pub(super) fields: usize,
}

impl Layout {
    pub(super) fn null_words(self) -> usize {
        self.fields.div_ceil(64)
    }

    /// The offset of a field's word.
    pub(super) fn word_of(self, field: usize) -> usize {
        8 * (self.null_words() + field)
    }

    /// The offset of the first slot.
    pub(super) fn fixed_bytes(self) -> usize {
        self.word_of(self.fields)
    }
}

/// How much room a value takes after the words.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Slot {
    /// Whole words: strings, binaries and nested types.
    Padded,
    /// Sixteen bytes, however short the value: decimals of over 18 digits.
    Reserved,
}

impl Slot {
    #[inline(always)]
    pub(super) fn bytes(self, length: usize) -> usize {
        match self {
            Self::Padded => length.next_multiple_of(8),
            Self::Reserved => length.next_multiple_of(8).max(16),
        }
    }
}

#[inline(always)]
pub(super) fn word_at(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(bytes[at..at + 8].try_into().expect("it has eight bytes"))
}

#[inline(always)]
pub(super) fn put_word(bytes: &mut [u8], at: usize, word: u64) {
    bytes[at..at + 8].copy_from_slice(&word.to_le_bytes());
}

/// A value of up to 16 bytes as one number, unless `bytes` ends too soon to load it in one step.
#[inline(always)]
pub(super) fn short_value(bytes: &[u8], at: usize, length: usize) -> Option<u128> {
    const MASKS: [u128; 17] = {
        let (mut masks, mut length) = ([0; 17], 1);
        while length <= 16 {
            masks[length] = masks[length - 1] << 8 | 0xff;
            length += 1;
        }
        masks
    };
    let mask = MASKS.get(length)?;
    Some(u128::from_le_bytes(*bytes.get(at..)?.first_chunk()?) & mask)
}
