//! The tags before a field's column. None is also the first byte of a column of numbers.

pub(super) const END_OF_SLOTS: u8 = 0x80;

/// Sign-extended from 32 bits.
pub(super) const INTS: u8 = 0x81;

/// The number that follows stands for a null.
pub(super) const NULLS: u8 = 0x82;

/// A field with slots. The two flags below may be added to it.
pub(super) const SLOTS: u8 = 0x90;

/// Its slots have at least 16 bytes.
pub(super) const RESERVED: u8 = 1;

/// It has a dictionary.
pub(super) const REPEATED: u8 = 2;
