//! Follows the lengths of one partition's rows from block to block, since blocks end at any byte.

use super::layout::PREFIX_BYTES;

/// How far a partition's last block went into a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Framing {
    /// So many bytes of the row's length were seen, and they make this number.
    InPrefix(usize, u32),
    /// So many of the row's bytes are still to come.
    InRow(usize),
}

impl Framing {
    pub(super) const BETWEEN_ROWS: Self = Self::InRow(0);

    /// Passes over the rest of the current row, and returns where the next starts in `content`.
    pub(super) fn finish_row(&mut self, content: &[u8]) -> usize {
        let mut at = 0;
        loop {
            *self = match (*self, content.get(at)) {
                (Self::InRow(left), _) => {
                    let passed = left.min(content.len() - at);
                    *self = Self::InRow(left - passed);
                    return at + passed;
                }
                (Self::InPrefix(PREFIX_BYTES, length), _) => Self::InRow(length as usize),
                (Self::InPrefix(seen, length), Some(&byte)) => {
                    at += 1;
                    Self::InPrefix(seen + 1, length << 8 | u32::from(byte))
                }
                (Self::InPrefix(..), None) => return at,
            }
        }
    }

    /// Passes over all of `content`, which must start with a row.
    pub(super) fn pass(&mut self, mut content: &[u8]) {
        while !content.is_empty() {
            *self = match content.split_first_chunk() {
                Some((prefix, rest)) => {
                    content = rest;
                    Self::InRow(u32::from_be_bytes(*prefix) as usize)
                }
                None => Self::InPrefix(0, 0),
            };
            content = &content[self.finish_row(content)..];
        }
    }
}
