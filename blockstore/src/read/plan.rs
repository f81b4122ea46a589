//! Decides which blocks make a page, and which disk reads and buffers they take.

use std::ops::Range;

use faro_proto::BlockKey;
use faro_proto::limits::{MAX_BLOCK_BYTES, MAX_BODY_BLOCKS};

use super::order::{Block, Order, Query, Sources};
use crate::error::Result;
use crate::format::header::HEADER_BYTES;
use crate::slice::slice_name;
use crate::volume::ALIGN_BYTES;

/// Shorter stretches are copied together, since each piece of a reply costs a pin and a vector.
const ZERO_COPY_BYTES: usize = 4 << 10;

/// Reading over a gap of this size is cheaper than a second read.
const MAX_GAP_BYTES: usize = 16 << 10;

/// Enough buffer for any one block.
pub const MIN_BUFFER_BYTES: usize = MAX_BLOCK_BYTES + 2 * ALIGN_BYTES;

/// Blocks that follow each other both in the page and in their source.
pub struct Stretch {
    pub source: usize,
    pub data: Range<u32>,
    /// The span that holds it, if it is on disk.
    pub span: Option<usize>,
}

/// One read of a data file.
pub struct Span {
    pub segment: usize,
    /// Aligned at both ends.
    pub file: Range<usize>,
}

#[derive(Default)]
pub struct Plan {
    pub blocks: Vec<(BlockKey, u32)>,
    /// Empty until [`Self::add_fingerprints`] is called.
    pub fingerprints: Vec<u64>,
    pub stretches: Vec<Stretch>,
    pub spans: Vec<Span>,
    /// Each segment's latest span.
    pub last_spans: Vec<Option<usize>>,
    /// The first block that did not fit.
    pub next: Option<BlockKey>,
    data_bytes: usize,
    /// At least what [`Self::buffer_bytes`] will be.
    cost_bytes: usize,
}

impl Stretch {
    pub fn is_gathered(&self) -> bool {
        self.data.len() < ZERO_COPY_BYTES
    }
}

impl Plan {
    pub async fn new(
        sources: &Sources,
        query: Query<'_>,
        max_bytes: usize,
        max_buffer_bytes: usize,
    ) -> Result<Self> {
        let last_spans = vec![None; sources.segments.len()];
        let mut plan = Self {
            last_spans,
            ..Self::default()
        };
        let mut order = Order::new(sources, query);
        while let Some(block) = order.next().await? {
            let segment = block.source.checked_sub(sources.memory.len());
            let read = segment.map(|segment| plan.read_for(segment, &block));
            let bytes = block.data.len();
            let gathered = if bytes < ZERO_COPY_BYTES { bytes } else { 0 };
            let cost = gathered + read.as_ref().map_or(0, |(_, added)| added.file.len());
            let fits = plan.blocks.len() < MAX_BODY_BLOCKS
                && plan.data_bytes + bytes <= max_bytes
                && plan.cost_bytes + cost <= max_buffer_bytes;
            if !fits && !plan.blocks.is_empty() {
                plan.next = Some(block.key);
                break;
            }
            plan.data_bytes += bytes;
            plan.cost_bytes += cost;
            let span = read.map(|(extended, added)| plan.add_read(extended, added));
            plan.add_block(block, span);
        }
        Ok(plan)
    }

    /// The span that a block on disk would extend, if any, and what would have to be read for it.
    fn read_for(&self, segment: usize, block: &Block) -> (Option<usize>, Span) {
        let start = (HEADER_BYTES + block.data.start as usize) / ALIGN_BYTES * ALIGN_BYTES;
        let end = (HEADER_BYTES + block.data.end as usize).next_multiple_of(ALIGN_BYTES);
        let is_near = |span: &usize| start <= self.spans[*span].file.end + MAX_GAP_BYTES;
        let extended = self.last_spans[segment].filter(is_near);
        let start = extended.map_or(start, |span| self.spans[span].file.end);
        (
            extended,
            Span {
                segment,
                file: start..end,
            },
        )
    }

    fn add_read(&mut self, extended: Option<usize>, added: Span) -> usize {
        if let Some(span) = extended {
            self.spans[span].file.end = added.file.end;
            return span;
        }
        self.last_spans[added.segment] = Some(self.spans.len());
        self.spans.push(added);
        self.spans.len() - 1
    }

    fn add_block(&mut self, Block { key, source, data }: Block, span: Option<usize>) {
        self.blocks.push((key, data.len() as u32));
        match self.stretches.last_mut() {
            Some(last) if last.source == source && last.data.end == data.start => {
                last.data.end = data.end
            }
            _ => self.stretches.push(Stretch { source, data, span }),
        }
    }

    /// Notes for each block the fingerprint of its slice in the source that it is read from.
    pub async fn add_fingerprints(&mut self, sources: &Sources) -> Result<()> {
        let mut blocks = self.blocks.iter();
        let mut outlines = vec![None; sources.segments.len()];
        self.fingerprints.reserve(blocks.len());
        for stretch in &self.stretches {
            let outline = match stretch.source.checked_sub(sources.memory.len()) {
                Some(segment) => Some(match &mut outlines[segment] {
                    Some(outline) => &*outline,
                    unread => &*unread.insert(sources.segments[segment].outline().await?),
                }),
                None => None,
            };
            let mut left = stretch.data.len();
            while left > 0
                && let Some(&(key, bytes)) = blocks.next()
            {
                let slice = match outline {
                    Some(outline) => &outline.slices[outline.seek_slice(slice_name(key))],
                    None => &sources.memory[stretch.source].info,
                };
                self.fingerprints.push(slice.fingerprint);
                left -= bytes as usize;
            }
        }
        Ok(())
    }

    /// For the spans, and then for gathering.
    pub fn buffer_bytes(&self) -> usize {
        let spans = self.spans.iter().map(|span| span.file.len());
        let gathered = self
            .stretches
            .iter()
            .filter(|stretch| stretch.is_gathered());
        spans
            .chain(gathered.map(|stretch| stretch.data.len()))
            .sum()
    }
}
