//! Slices, the unit of upload, retry and replication, and their indexes.

use crate::limits::{MAX_BLOCK_BYTES, MAX_BODY_BLOCKS, MAX_BODY_BYTES, MAX_PARTITIONS};
use crate::{Attempt, Malformed, varint};

/// A slice's name within its tile.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SliceName {
    /// The attempt that sent the slice.
    pub attempt: Attempt,
    /// Counts the attempt's runs in this tile from 0.
    pub run: u32,
}

/// All that is known of a slice apart from its blocks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SliceInfo {
    /// Its name.
    pub name: SliceName,
    /// The attempt's seal: this slice, which may be empty, is its last in the tile.
    pub sealed: bool,
    /// The writer's hash of the content. It tells a resend from other bytes under the same name.
    pub fingerprint: u64,
    /// The size of the data.
    pub bytes: u32,
}

/// One block in a slice's index.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct IndexEntry {
    /// The reduce partition.
    pub partition: u32,
    /// The block's size as stored.
    pub bytes: u32,
}

/// The blocks of a slice, in the order of its data. Partitions rise strictly, no block is of
/// zero bytes, and all [limits](crate::limits) hold.
///
/// ```text
/// per block:  varint  partitions skipped since the previous block
///             varint  bytes
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct SliceIndex {
    entries: Vec<IndexEntry>,
    data_bytes: usize,
}

impl SliceIndex {
    /// Adds the next block.
    pub fn push(&mut self, partition: u32, bytes: usize) -> Result<(), Malformed> {
        let fault = if partition < self.next_partition() {
            format!("a slice's index runs backwards at partition {partition}")
        } else if partition >= MAX_PARTITIONS {
            format!("partition {partition} is over the limit of {MAX_PARTITIONS} partitions")
        } else if bytes == 0 || bytes > MAX_BLOCK_BYTES {
            format!("a block takes 1 to {MAX_BLOCK_BYTES} bytes, not {bytes}")
        } else if self.entries.len() == MAX_BODY_BLOCKS {
            format!("a slice is over the limit of {MAX_BODY_BLOCKS} blocks")
        } else if self.data_bytes + bytes > MAX_BODY_BYTES {
            format!("a slice is over the limit of {MAX_BODY_BYTES} bytes")
        } else {
            self.data_bytes += bytes;
            let bytes = bytes as u32;
            self.entries.push(IndexEntry { partition, bytes });
            return Ok(());
        };
        Err(Malformed::new(fault))
    }

    /// The blocks, in the order of the data.
    pub fn entries(&self) -> &[IndexEntry] {
        &self.entries
    }

    /// The size of the data that this index describes.
    pub fn data_bytes(&self) -> usize {
        self.data_bytes
    }

    /// The lowest partition that may still be added.
    pub fn next_partition(&self) -> u32 {
        self.entries.last().map_or(0, |last| last.partition + 1)
    }

    /// The index in the layout drawn above.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.entries.len() * 4);
        let mut next = 0;
        for entry in &self.entries {
            varint::put(&mut out, (entry.partition - next).into());
            varint::put(&mut out, entry.bytes.into());
            next = entry.partition + 1;
        }
        out
    }

    /// The reverse of [`Self::encode`].
    pub fn decode(mut input: &[u8]) -> Result<Self, Malformed> {
        let mut index = Self::default();
        let most_blocks = (input.len() / 2).min(MAX_BODY_BLOCKS);
        index.entries.reserve(most_blocks);
        while !input.is_empty() {
            let skipped = varint::get_u32(&mut input)?;
            let partition = index.next_partition().saturating_add(skipped);
            index.push(partition, varint::get_u32(&mut input)? as usize)?;
        }
        Ok(index)
    }
}
