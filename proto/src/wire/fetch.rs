//! A fetch and the page that answers it, packed to a few bytes for each attempt and block.

use super::pb;
use crate::limits::{MAX_BLOCK_BYTES, MAX_BODY_BLOCKS, MAX_BODY_BYTES};
use crate::{Attempt, BlockKey, Malformed, TileId};

/// A request for the next blocks of some attempts.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fetch {
    /// Where to look.
    pub tile: TileId,
    /// Whose blocks to send, in rising order.
    pub attempts: Vec<Attempt>,
    /// The first key to send, if a block has it.
    pub from: BlockKey,
    /// The first partition not to send.
    pub end_partition: u32,
    /// The most to send, unless the first block alone is larger.
    pub max_bytes: usize,
    /// Whether to say of each block which content it comes from.
    pub with_fingerprints: bool,
}

impl From<&Fetch> for pb::Fetch {
    fn from(fetch: &Fetch) -> Self {
        Self {
            tile: Some((&fetch.tile).into()),
            attempts: Some(pb::Attempts::pack(&fetch.attempts)),
            from_partition: fetch.from.partition,
            from_map: fetch.from.attempt.map,
            from_attempt: fetch.from.attempt.id,
            from_run: fetch.from.run,
            end_partition: fetch.end_partition,
            max_bytes: fetch.max_bytes.min(MAX_BODY_BYTES) as u32,
            with_fingerprints: fetch.with_fingerprints,
        }
    }
}

impl TryFrom<pb::Fetch> for Fetch {
    type Error = Malformed;

    fn try_from(fetch: pb::Fetch) -> Result<Self, Malformed> {
        Ok(Self {
            tile: fetch.tile.try_into()?,
            attempts: fetch.attempts.unwrap_or_default().unpack()?,
            from: BlockKey {
                partition: fetch.from_partition,
                attempt: Attempt {
                    map: fetch.from_map,
                    id: fetch.from_attempt,
                },
                run: fetch.from_run,
            },
            end_partition: fetch.end_partition,
            max_bytes: (fetch.max_bytes as usize).min(MAX_BODY_BYTES),
            with_fingerprints: fetch.with_fingerprints,
        })
    }
}

impl pb::Page {
    /// Describes `blocks`, each a key and a size, which belong to `attempts`.
    pub fn pack(attempts: &[Attempt], blocks: &[(BlockKey, u32)], more: bool) -> Self {
        let mut page = Self {
            more,
            ..Self::default()
        };
        let (mut partition, mut place) = (0, 0);
        for (key, bytes) in blocks {
            let found = if attempts.get(place + 1) == Some(&key.attempt) {
                place + 1
            } else {
                attempts.partition_point(|attempt| *attempt < key.attempt)
            };
            page.partitions.push(key.partition - partition);
            page.attempts.push(found as i32 - place as i32);
            page.runs.push(key.run);
            page.bytes.push(*bytes);
            (partition, place) = (key.partition, found);
        }
        page
    }

    /// The reverse of [`Self::pack`]. It refuses a page that is no answer to `fetch`.
    pub fn unpack(
        &self,
        fetch: &Fetch,
        body_bytes: usize,
    ) -> Result<Vec<(BlockKey, u32)>, Malformed> {
        let malformed = || Malformed::new("a page does not answer its request");
        let count = self.bytes.len();
        let total: usize = self.bytes.iter().map(|&bytes| bytes as usize).sum();
        if [self.partitions.len(), self.attempts.len(), self.runs.len()] != [count; 3]
            || ![0, count].contains(&self.fingerprints.len())
            || count > MAX_BODY_BLOCKS
            || (count == 0 && self.more)
            || total != body_bytes
            || total > fetch.max_bytes.max(MAX_BLOCK_BYTES)
        {
            return Err(malformed());
        }
        let mut blocks: Vec<(BlockKey, u32)> = Vec::with_capacity(count);
        let (mut partition, mut place) = (0u32, 0usize);
        for at in 0..count {
            partition = partition.saturating_add(self.partitions[at]);
            place = place.wrapping_add_signed(self.attempts[at] as isize);
            let attempt = *fetch.attempts.get(place).ok_or_else(malformed)?;
            let key = BlockKey {
                partition,
                attempt,
                run: self.runs[at],
            };
            let in_order = blocks
                .last()
                .map_or(key >= fetch.from, |(last, _)| key > *last);
            if !in_order || partition >= fetch.end_partition {
                return Err(malformed());
            }
            blocks.push((key, self.bytes[at]));
        }
        Ok(blocks)
    }
}
