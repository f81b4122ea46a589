//! A segment's index file.
//!
//! ```text
//! header | chunk ... | outline | trailer
//! ```
//!
//! Chunks list the blocks in the order of the data file. The outline lists the slices, and where
//! each chunk starts. So finding a block takes the outline and one chunk.

use std::ops::Range;

use faro_proto::limits::{MAX_BLOCK_BYTES, MAX_PARTITIONS};
use faro_proto::{SliceInfo, SliceName};

use super::fields::{Field, fields};
use super::frame::{self, Flaw, Kind, require};
use super::header::{Header, MAX_SEGMENT_BLOCKS};
use super::names::{FileName, Role};

const CHUNK_BLOCKS: usize = 512;
const MAX_CHUNK_BYTES: u32 = 8 << 10;
const MAX_OUTLINE_BYTES: u64 = 2 << 20;
pub const TRAILER_BYTES: usize = frame::OVERHEAD_BYTES + 16;

/// A block's key within a segment. It sorts as the full key does.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub partition: u32,
    /// The slice's position in the outline.
    pub slice: u32,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct ChunkStart {
    pub first: Place,
    pub data_offset: u32,
    pub index_offset: u32,
}

fields!(Place { partition, slice });
fields!(ChunkStart {
    first,
    data_offset,
    index_offset
});

#[derive(Debug, Clone, Copy, Default)]
pub struct Trailer {
    pub outline_offset: u32,
    pub blocks: u32,
}

/// Where a segment's index is, and how it ends.
#[derive(Debug, Clone, Copy)]
pub struct IndexFile {
    pub name: FileName,
    pub bytes: u64,
    pub trailer: Trailer,
}

/// The part of an index that says which slices a segment has, and where each chunk starts.
#[derive(Debug)]
pub struct Outline {
    pub slices: Vec<SliceInfo>,
    /// Where each chunk starts, followed by one more entry that marks the end of the last chunk.
    starts: Vec<ChunkStart>,
}

/// A block, with its bytes' range among the segment's data.
#[derive(Debug, Clone, Copy)]
pub struct Entry {
    pub place: Place,
    pub offset: u32,
    pub bytes: u32,
}

const END: Place = Place {
    partition: MAX_PARTITIONS,
    slice: 0,
};

impl IndexFile {
    pub fn new(name: FileName, bytes: u64, trailer: Trailer) -> Self {
        Self {
            name,
            bytes,
            trailer,
        }
    }
}

impl Trailer {
    pub fn decode(input: &[u8], index_bytes: u64) -> Result<Self, Flaw> {
        let [offset, blocks] = frame::numbers(input, Kind::Trailer)?;
        let outline_bytes = index_bytes
            .saturating_sub(TRAILER_BYTES as u64)
            .checked_sub(offset);
        let sound = outline_bytes.is_some_and(|bytes| bytes <= MAX_OUTLINE_BYTES)
            && index_bytes <= u32::MAX.into()
            && blocks <= MAX_SEGMENT_BLOCKS as u64;
        require(sound, "an index's trailer is out of range")?;
        Ok(Self {
            outline_offset: offset as u32,
            blocks: blocks as u32,
        })
    }
}

impl Outline {
    pub fn decode(mut input: &[u8], header: &Header, trailer: Trailer) -> Result<Self, Flaw> {
        let input = &mut frame::get(&mut input, Kind::Outline)?;
        require(
            u64::get(input)? == header.id,
            "an outline is another segment's",
        )?;
        let slices = (0..header.slices).map(|_| SliceInfo::get(input));
        let mut slices = slices.collect::<Result<Vec<_>, _>>()?;
        let starts =
            (0..(trailer.blocks as usize).div_ceil(CHUNK_BLOCKS)).map(|_| ChunkStart::get(input));
        let mut starts = starts.collect::<Result<Vec<_>, _>>()?;
        starts.push(ChunkStart {
            first: END,
            data_offset: header.data_bytes,
            index_offset: trailer.outline_offset,
        });
        let data_bytes: u64 = slices.iter().map(|slice| u64::from(slice.bytes)).sum();
        let sound = slices.is_sorted_by(|a, b| a.name < b.name)
            && data_bytes == u64::from(header.data_bytes)
            && starts[0].data_offset == 0
            && starts.is_sorted_by(|a, b| {
                a.first < b.first
                    && a.data_offset < b.data_offset
                    && a.index_offset < b.index_offset
                    && b.index_offset - a.index_offset <= MAX_CHUNK_BYTES
            });
        require(sound, "an outline contradicts itself")?;
        slices.shrink_to_fit();
        starts.shrink_to_fit();
        Ok(Self { slices, starts })
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&self.slices[..]) + size_of_val(&self.starts[..])
    }

    /// The position of the first slice called `name` or higher.
    pub fn seek_slice(&self, name: SliceName) -> usize {
        self.slices.partition_point(|slice| slice.name < name)
    }

    pub fn chunks(&self) -> usize {
        self.starts.len() - 1
    }

    /// The chunk in which a search for `place` or higher begins.
    pub fn seek_chunk(&self, place: Place) -> usize {
        let after = self.starts.partition_point(|start| start.first <= place);
        after.saturating_sub(1)
    }

    pub fn chunk_first(&self, chunk: usize) -> Place {
        self.starts[chunk].first
    }

    pub fn chunk_range(&self, chunk: usize) -> Range<u32> {
        self.starts[chunk].index_offset..self.starts[chunk + 1].index_offset
    }

    /// Decodes a chunk, which holds for each block the partitions since the previous block, its
    /// slice and its size.
    pub fn decode_chunk(&self, chunk: usize, mut input: &[u8]) -> Result<Vec<Entry>, Flaw> {
        let input = &mut frame::get(&mut input, Kind::Chunk)?;
        let (start, next) = (self.starts[chunk], self.starts[chunk + 1]);
        let mut entries = Vec::with_capacity(CHUNK_BLOCKS.min(input.len() / 3));
        let (mut partition, mut offset) = (start.first.partition, start.data_offset);
        while !input.is_empty() {
            partition = partition.saturating_add(u32::get(input)?);
            let (slice, bytes) = (u32::get(input)?, u32::get(input)?);
            let place = Place { partition, slice };
            let sound = entries
                .last()
                .map_or(place == start.first, |last: &Entry| last.place < place)
                && place < next.first
                && (slice as usize) < self.slices.len()
                && (1..=MAX_BLOCK_BYTES).contains(&(bytes as usize))
                && bytes <= next.data_offset - offset;
            require(sound, "an index's entry is out of order or range")?;
            entries.push(Entry {
                place,
                offset,
                bytes,
            });
            offset += bytes;
        }
        require(offset == next.data_offset, "an index's chunk is incomplete")?;
        Ok(entries)
    }
}

/// Encodes an index as its blocks go by, holding only what has not been taken yet.
#[derive(Default)]
pub struct IndexBuilder {
    ready: Vec<u8>,
    taken_bytes: usize,
    chunk: Vec<u8>,
    starts: Vec<ChunkStart>,
    blocks: usize,
    partition: u32,
    data_bytes: u32,
}

impl IndexBuilder {
    pub fn new(header: &Header) -> Self {
        Self {
            ready: header.encode(),
            ..Self::default()
        }
    }

    /// Adds the next block, whose place is higher than the last one's.
    pub fn push(&mut self, place: Place, bytes: u32) {
        if self.blocks.is_multiple_of(CHUNK_BLOCKS) {
            let index_offset = self.close_chunk();
            let data_offset = self.data_bytes;
            self.starts.push(ChunkStart {
                first: place,
                data_offset,
                index_offset,
            });
            self.partition = place.partition;
        }
        for number in [place.partition - self.partition, place.slice, bytes] {
            number.put(&mut self.chunk);
        }
        self.blocks += 1;
        self.partition = place.partition;
        self.data_bytes += bytes;
    }

    /// Frames the current chunk, and returns the offset in the file of whatever comes next.
    fn close_chunk(&mut self) -> u32 {
        if !self.chunk.is_empty() {
            frame::put(&mut self.ready, Kind::Chunk, |out| {
                out.append(&mut self.chunk)
            });
        }
        (self.taken_bytes + self.ready.len()) as u32
    }

    pub fn data_bytes(&self) -> u32 {
        self.data_bytes
    }

    /// The next part of the file, if at least `bytes` of it are ready.
    pub fn take(&mut self, bytes: usize) -> Option<Vec<u8>> {
        (self.ready.len() >= bytes).then(|| {
            self.taken_bytes += self.ready.len();
            std::mem::take(&mut self.ready)
        })
    }

    /// Gives the rest of the file, and describes the whole of it.
    pub fn finish(mut self, id: u64, slices: &[SliceInfo]) -> (Vec<u8>, IndexFile) {
        let trailer = Trailer {
            outline_offset: self.close_chunk(),
            blocks: self.blocks as u32,
        };
        frame::put(&mut self.ready, Kind::Outline, |out| {
            id.put(out);
            slices.iter().for_each(|slice| slice.put(out));
            self.starts.iter().for_each(|start| start.put(out));
        });
        let numbers = [trailer.outline_offset.into(), trailer.blocks.into()];
        self.ready
            .extend(frame::of_numbers(Kind::Trailer, &numbers));
        let (name, bytes) = (Role::Index.of(id), self.taken_bytes + self.ready.len());
        (self.ready, IndexFile::new(name, bytes as u64, trailer))
    }
}
