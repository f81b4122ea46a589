//! Decides which blocks make a page, and which disk reads and buffers they take.

use std::ops::Range;

use faro_proto::BlockKey;
use faro_proto::limits::{MAX_BLOCK_BYTES, MAX_BODY_BLOCKS};

use super::order::{Block, Inputs, OrderedBlocks, Query};
use crate::error::Result;
use crate::format::{ALIGN_BYTES, HEADER_BYTES, slice_name};

/// A stretch of at least this size is handed out without a copy. Shorter ones are gathered into one
/// buffer, since each piece of a reply costs a pin and an I/O vector.
const ZERO_COPY_BYTES: usize = 4 << 10;

/// Reading over a gap of this size is cheaper than a second read.
const MAX_GAP_BYTES: usize = 16 << 10;

/// Enough buffer for any one block.
pub const MIN_BUFFER_BYTES: usize = MAX_BLOCK_BYTES + 2 * ALIGN_BYTES;

/// Blocks that follow each other both in the page and in their input.
pub struct Stretch {
    pub input: usize,
    pub data: Range<u32>,
    /// The span that holds it, if it is on disk.
    pub span: Option<usize>,
}

/// One read of a data file.
pub struct Span {
    pub segment: usize,
    /// The range of the data file, aligned at both ends.
    pub file: Range<usize>,
    /// The part of that from the first wanted byte to the last.
    pub wanted: Range<usize>,
}

#[derive(Default)]
pub struct ReadPlan {
    pub blocks: Vec<(BlockKey, u32)>,
    /// Each block's fingerprint. It is empty until [`Self::add_fingerprints`] is called.
    pub fingerprints: Vec<u64>,
    pub stretches: Vec<Stretch>,
    pub spans: Vec<Span>,
    /// Each segment's latest span.
    pub last_spans: Vec<Option<usize>>,
    /// The first block that did not fit.
    pub next: Option<BlockKey>,
    data_bytes: usize,
    /// An upper bound on what [`Self::buffer_bytes`] will be.
    cost_bytes: usize,
}

impl Stretch {
    pub fn is_gathered(&self) -> bool {
        self.data.len() < ZERO_COPY_BYTES
    }
}

impl ReadPlan {
    pub async fn new(
        inputs: &Inputs,
        query: Query<'_>,
        max_bytes: usize,
        max_buffer_bytes: usize,
    ) -> Result<Self> {
        let last_spans = vec![None; inputs.segments.len()];
        let mut plan = Self {
            last_spans,
            ..Self::default()
        };
        let mut order = OrderedBlocks::new(inputs, query);
        while let Some(block) = order.next().await? {
            let segment = block.input.checked_sub(inputs.memory.len());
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
        let wanted =
            HEADER_BYTES + block.data.start as usize..HEADER_BYTES + block.data.end as usize;
        let start = wanted.start / ALIGN_BYTES * ALIGN_BYTES;
        let end = wanted.end.next_multiple_of(ALIGN_BYTES);
        let is_near = |span: &usize| start <= self.spans[*span].file.end + MAX_GAP_BYTES;
        let extended = self.last_spans[segment].filter(is_near);
        let start = extended.map_or(start, |span| self.spans[span].file.end);
        let file = start..end;
        (
            extended,
            Span {
                segment,
                file,
                wanted,
            },
        )
    }

    fn add_read(&mut self, extended: Option<usize>, added: Span) -> usize {
        if let Some(span) = extended {
            self.spans[span].file.end = added.file.end;
            self.spans[span].wanted.end = added.wanted.end;
            return span;
        }
        self.last_spans[added.segment] = Some(self.spans.len());
        self.spans.push(added);
        self.spans.len() - 1
    }

    fn add_block(&mut self, Block { key, input, data }: Block, span: Option<usize>) {
        self.blocks.push((key, data.len() as u32));
        match self.stretches.last_mut() {
            Some(last) if last.input == input && last.data.end == data.start => {
                last.data.end = data.end
            }
            _ => self.stretches.push(Stretch { input, data, span }),
        }
    }

    /// Notes for each block the fingerprint of its slice in the input that it is read from.
    pub async fn add_fingerprints(&mut self, inputs: &Inputs) -> Result<()> {
        let mut blocks = self.blocks.iter();
        let mut outlines = vec![None; inputs.segments.len()];
        self.fingerprints.reserve(blocks.len());
        for stretch in &self.stretches {
            let outline = match stretch.input.checked_sub(inputs.memory.len()) {
                Some(segment) => Some(match &mut outlines[segment] {
                    Some(outline) => &*outline,
                    unread => &*unread.insert(inputs.segments[segment].outline().await?),
                }),
                None => None,
            };
            let mut left = stretch.data.len();
            while left > 0
                && let Some(&(key, bytes)) = blocks.next()
            {
                let slice = match outline {
                    Some(outline) => &outline.slices[outline.seek_slice(slice_name(key))],
                    None => &inputs.memory[stretch.input].info,
                };
                self.fingerprints.push(slice.fingerprint);
                left -= bytes as usize;
            }
        }
        Ok(())
    }

    /// The buffer that the plan needs: room for its spans, followed by room for gathering.
    pub fn buffer_bytes(&self) -> usize {
        let spans = self.spans.iter().map(|span| span.file.len());
        let gathered = self.stretches.iter().filter(|it| it.is_gathered());
        let gathered = gathered.map(|stretch| stretch.data.len());
        spans.chain(gathered).sum()
    }
}
