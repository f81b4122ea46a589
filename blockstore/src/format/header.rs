//! A segment's header. Both of its files start with it, so either alone tells what was lost.

use faro_proto::{Attempt, SliceInfo, SliceName, TileId, TileSpec};

use super::fields::{Field, fields};
use super::frame::{self, Flaw, Kind, require};

/// Direct I/O needs addresses, offsets and lengths that are multiples of this.
pub const ALIGN_BYTES: usize = 4096;

/// The header's room at the start of the data file. Blocks follow.
pub const HEADER_BYTES: usize = ALIGN_BYTES;

/// The limits of a segment, which keep its outline small enough to read whole.
pub const MAX_SEGMENT_SLICES: usize = 1 << 14;
pub const MAX_SEGMENT_BLOCKS: usize = 1 << 23;
const MAX_SEGMENT_BYTES: u32 = 1 << 30;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Header {
    pub id: u64,
    pub tile: TileId,
    pub spec: TileSpec,
    pub slices: u32,
    pub data_bytes: u32,
    /// The lowest and highest slice names and attempt ids. With these bounds, most questions about
    /// a slice need no look at the index.
    pub first: SliceName,
    pub last: SliceName,
    pub min_attempt_id: u64,
    pub max_attempt_id: u64,
}

fields!(Header {
    id,
    tile,
    spec,
    slices,
    data_bytes,
    first,
    last,
    min_attempt_id,
    max_attempt_id
});

impl Header {
    /// Describes `slices`, which are sorted and at least one.
    pub fn new(id: u64, tile: TileId, spec: TileSpec, slices: &[SliceInfo]) -> Self {
        debug_assert!(slices.is_sorted_by(|a, b| a.name < b.name));
        let ids = slices.iter().map(|slice| slice.name.attempt.id);
        Self {
            id,
            tile,
            spec,
            slices: slices.len() as u32,
            data_bytes: slices.iter().map(|slice| slice.bytes).sum(),
            first: slices[0].name,
            last: slices[slices.len() - 1].name,
            min_attempt_id: ids.clone().fold(u64::MAX, u64::min),
            max_attempt_id: ids.fold(0, u64::max),
        }
    }

    pub fn data_file_bytes(&self) -> u64 {
        (HEADER_BYTES + self.data_bytes as usize).next_multiple_of(ALIGN_BYTES) as u64
    }

    /// False if the segment surely holds none of `attempts`, which are sorted.
    pub fn may_hold(&self, attempts: &[Attempt]) -> bool {
        let skipped = attempts.partition_point(|attempt| *attempt < self.first.attempt);
        let mut within = attempts[skipped..]
            .iter()
            .take_while(|attempt| **attempt <= self.last.attempt);
        within.any(|attempt| (self.min_attempt_id..=self.max_attempt_id).contains(&attempt.id))
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        frame::put(&mut out, Kind::Header, |out| self.put(out));
        out
    }

    pub fn decode(mut input: &[u8]) -> Result<Self, Flaw> {
        let header = Self::get(&mut frame::get(&mut input, Kind::Header)?)?;
        let sound = (1..=MAX_SEGMENT_SLICES).contains(&(header.slices as usize))
            && header.data_bytes <= MAX_SEGMENT_BYTES
            && header.first <= header.last
            && header.min_attempt_id <= header.max_attempt_id;
        require(sound, "a segment's header is out of range")?;
        Ok(header)
    }
}
