//! A slice in pages, before and after it is put.
//!
//! ```text
//! for each block: u32 partition, u32 end of its data | padding | data
//! ```
//!
//! The index lives in pages too, so that tiny blocks cost no heap.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use faro_proto::{BlockKey, SliceIndex, SliceInfo, StorageLevel};

use super::allocator::{Load, Writer};
use super::arena::{Buffer, Frozen};
use super::budget::{Budget, Slot};
use super::claims::Claim;
use crate::error::{Error, Result};
use crate::format::{block_key, file_bytes, slice_name};

/// The size of a block's entry in the index. A slice's size in pages is a multiple of this too, so
/// no entry straddles two pages.
const ENTRY_BYTES: usize = 8;

/// Room for one slice. Fill it and [put](crate::BlockStore::put) it, or drop it to give it back.
pub struct Reservation {
    pages: Buffer,
    slot: Slot,
    blocks: usize,
    data_start: usize,
    pub(crate) claim: Option<Claim>,
}

pub struct MemorySlice {
    pub info: SliceInfo,
    pub pages: Frozen,
    pub blocks: usize,
    /// The partitions from that of its first block to just past that of its last.
    partitions: Range<u32>,
    data_start: usize,
    _slot: Slot,
}

impl Reservation {
    pub(crate) async fn new(
        budget: &Budget,
        writer: Writer,
        level: StorageLevel,
        index: &SliceIndex,
    ) -> Result<Self> {
        let blocks = index.entries().len();
        let bytes = blocks * ENTRY_BYTES + index.data_bytes().next_multiple_of(ENTRY_BYTES);
        let (pages, slot) = budget.reserve(bytes, level, writer).await?;
        let data_start = bytes - index.data_bytes();
        Ok(Self {
            pages,
            slot,
            blocks,
            data_start,
            claim: None,
        })
    }

    /// The room for the slice's data, in order. Fill all of it: it holds old bytes until then.
    pub fn chunks_mut(&mut self) -> impl Iterator<Item = &mut [u8]> + Send {
        self.pages.chunks_mut(self.data_start)
    }

    /// Fills the reservation from `data`, which must be of its size.
    pub fn copy_from(&mut self, data: &[u8]) -> Result<()> {
        self.check_size(self.blocks, data.len())?;
        self.pages.write(self.data_start, data);
        Ok(())
    }

    fn check_size(&self, blocks: usize, bytes: usize) -> Result<()> {
        let room = self.pages.len() - self.data_start;
        if (blocks, bytes) == (self.blocks, room) {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "a slice of {bytes} bytes in {blocks} blocks does not match its reservation of {room} bytes in {}",
            self.blocks
        )))
    }

    pub(crate) fn into_slice(
        mut self,
        info: SliceInfo,
        index: &SliceIndex,
    ) -> Result<Arc<MemorySlice>> {
        self.check_size(index.entries().len(), index.data_bytes())?;
        self.check_size(self.blocks, info.bytes as usize)?;
        let chunks = self.pages.chunks_mut(0);
        let places = chunks.flat_map(|chunk| chunk.as_chunks_mut::<ENTRY_BYTES>().0);
        let mut end = 0;
        for (entry, place) in index.entries().iter().zip(places) {
            end += u64::from(entry.bytes);
            *place = (end << 32 | u64::from(entry.partition)).to_le_bytes();
        }
        self.slot.mark_stored();
        let first = index.entries().first().map_or(0, |entry| entry.partition);
        Ok(Arc::new(MemorySlice {
            info,
            pages: self.pages.freeze(),
            blocks: self.blocks,
            partitions: first..index.next_partition(),
            data_start: self.data_start,
            _slot: self.slot,
        }))
    }
}

impl fmt::Debug for Reservation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = self.pages.len() - self.data_start;
        write!(f, "Reservation({bytes} bytes)")
    }
}

impl MemorySlice {
    /// The most that it adds to a segment's files.
    pub fn file_bytes(&self) -> u64 {
        file_bytes(self.info.bytes as usize, self.blocks)
    }

    pub fn load(&self) -> Load {
        let bytes = self.pages.len();
        Load { bytes, slices: 1 }
    }

    /// Whether readers would keep most of its memory in use if its tile gave it up.
    pub fn is_pinned(self: &Arc<Self>) -> bool {
        Arc::strong_count(self) > 1 || 2 * self.pages.pinned_bytes() > self.pages.len()
    }

    /// The block's partition, and the end of its data.
    #[inline]
    fn entry(&self, block: usize) -> (u32, u32) {
        let bytes = self.pages.chunk_at(block * ENTRY_BYTES).first_chunk();
        let entry = u64::from_le_bytes(*bytes.expect("entries do not straddle pages"));
        (entry as u32, (entry >> 32) as u32)
    }

    /// The block's key and its range in the data, if there are that many blocks.
    pub fn block(&self, block: usize) -> Option<(BlockKey, Range<u32>)> {
        (block < self.blocks).then(|| {
            let start = block
                .checked_sub(1)
                .map_or(0, |before| self.entry(before).1);
            let (partition, end) = self.entry(block);
            (block_key(partition, self.info.name), start..end)
        })
    }

    /// False if it surely has no block in `partitions`. This touches none of its pages.
    pub fn overlaps(&self, partitions: Range<u32>) -> bool {
        self.partitions.start < partitions.end && partitions.start < self.partitions.end
    }

    /// Loads the entries near `partition` into the processor's cache. The slice must have a block.
    #[inline]
    pub fn touch_index(&self, partition: u32) -> u8 {
        let if_dense = partition.saturating_sub(self.partitions.start) as usize;
        let block = if_dense.min(self.blocks - 1);
        (self.entry(block.saturating_sub(1)).1 ^ self.entry(block).1) as u8
    }

    /// The first block whose key is `from` or higher.
    pub fn seek(&self, from: BlockKey) -> usize {
        let skips_first = self.info.name < slice_name(from);
        let partition = from.partition.saturating_add(skips_first.into());
        // If every partition had a block, the position would follow from the partition. Each
        // partition without one can move it down by one, which bounds the search.
        let if_dense = partition.saturating_sub(self.partitions.start) as usize;
        let gaps = self.partitions.len() - self.blocks;
        let mut high = if_dense.min(self.blocks);
        let mut low = if_dense.saturating_sub(gaps).min(high);
        while low < high {
            let middle = low.midpoint(high);
            match self.entry(middle).0 < partition {
                true => low = middle + 1,
                false => high = middle,
            }
        }
        low
    }

    /// Where a range of the data is in `pages`.
    pub fn locate(&self, data: Range<u32>) -> Range<usize> {
        self.data_start + data.start as usize..self.data_start + data.end as usize
    }

    pub fn index(&self) -> SliceIndex {
        let mut index = SliceIndex::default();
        for (key, data) in (0..).map_while(|block| self.block(block)) {
            let pushed = index.push(key.partition, data.len());
            pushed.expect("it came from a valid index");
        }
        index
    }

    pub fn to_vec(&self) -> Vec<u8> {
        let chunks: Vec<_> = self.pages.chunks(self.locate(0..self.info.bytes)).collect();
        chunks.concat()
    }
}
