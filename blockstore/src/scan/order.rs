//! Puts the blocks of many slices and segments in key order. Reads, evictions and merges use it.

use std::ops::Range;
use std::sync::Arc;

use faro_proto::{Attempt, BlockKey};
use futures::future::try_join_all;

use super::frontier::Frontier;
use super::touch::{TOUCH_BATCH, touch};
use crate::error::Result;
use crate::format::{block_key, slice_name};
use crate::memory::MemorySlice;
use crate::segment::{Segment, SegmentCursor};

/// How many segments' indexes are read at once.
const OPEN_BATCH: usize = 16;

/// The slices and segments to walk. They are numbered from 0, the slices first.
pub struct Inputs {
    /// The slices in memory. All of them are wanted, whatever attempts the query names.
    pub memory: Vec<Arc<MemorySlice>>,
    pub segments: Vec<Arc<Segment>>,
}

#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub attempts: &'a [Attempt],
    pub from: BlockKey,
    pub end_partition: u32,
}

impl<'a> Query<'a> {
    /// Asks for every block of these attempts from the key `from` on.
    pub fn rest(attempts: &'a [Attempt], from: BlockKey) -> Self {
        Self {
            attempts,
            from,
            end_partition: u32::MAX,
        }
    }
}

pub struct Block {
    pub key: BlockKey,
    pub input: usize,
    /// Its range in the input's data.
    pub data: Range<u32>,
}

enum Cursor<'a> {
    Memory { slice: &'a MemorySlice, next: usize },
    Segment(Box<SegmentCursor>),
}

struct Open<'a> {
    input: usize,
    cursor: Cursor<'a>,
    /// The range of the data of this input's block in the frontier.
    data: Range<u32>,
}

pub struct OrderedBlocks<'a> {
    inputs: &'a Inputs,
    query: Query<'a>,
    open: Vec<Open<'a>>,
    /// Each open input's next block, and the input's position in `open`.
    frontier: Frontier<(BlockKey, usize)>,
    /// The segments that are not open yet, each with the lowest key that it can give, highest
    /// first. One is opened only when the walk gets that far, so a page of a huge partition touches
    /// few.
    unopened: Vec<(BlockKey, usize)>,
    last: Option<BlockKey>,
}

fn lowest_key(segment: &Segment, from: BlockKey) -> BlockKey {
    match segment.header.last < slice_name(from) {
        true => block_key(from.partition.saturating_add(1), segment.header.first),
        false => block_key(from.partition, segment.header.first).max(from),
    }
}

impl<'a> OrderedBlocks<'a> {
    pub fn new(inputs: &'a Inputs, query: Query<'a>) -> Self {
        let segments = inputs.segments.iter();
        let keys = segments.map(|segment| lowest_key(segment, query.from));
        let is_wanted = |(key, _): &(BlockKey, usize)| key.partition < query.end_partition;
        let mut order = Self {
            inputs,
            query,
            open: Vec::with_capacity(inputs.memory.len()),
            frontier: Frontier::with_capacity(inputs.memory.len()),
            unopened: keys.zip(0..).filter(is_wanted).collect(),
            last: None,
        };
        order.unopened.sort_unstable_by(|a, b| b.cmp(a));
        let is_useful =
            |slice: &MemorySlice| slice.overlaps(query.from.partition..query.end_partition);
        let batches = inputs.memory.chunks(TOUCH_BATCH);
        for (start, batch) in (0..).step_by(TOUCH_BATCH).zip(batches) {
            let useful = (start..).zip(batch).filter(|(_, slice)| is_useful(slice));
            let slices = useful.clone().map(|(_, slice)| slice);
            touch(slices.map(|slice| slice.touch_index(query.from.partition)));
            for (input, slice) in useful {
                let first = slice.seek(query.from);
                let next = first + 1;
                order.add(input, Cursor::Memory { slice, next }, slice.block(first));
            }
        }
        order
    }

    fn add(&mut self, input: usize, cursor: Cursor<'a>, first: Option<(BlockKey, Range<u32>)>) {
        if let Some((key, data)) = first.filter(|(key, _)| key.partition < self.query.end_partition)
        {
            self.frontier.push((key, self.open.len()));
            self.open.push(Open {
                input,
                cursor,
                data,
            });
        }
    }

    fn must_open(&self) -> bool {
        let is_due = |bound| self.frontier.peek().is_none_or(|(next, _)| bound <= next);
        self.unopened.last().is_some_and(|(bound, _)| is_due(bound))
    }

    async fn open_batch(&mut self) -> Result<()> {
        let (inputs, query) = (self.inputs, self.query);
        let staying = self.unopened.len().saturating_sub(OPEN_BATCH);
        let batch = self.unopened.split_off(staying);
        let opening = batch.into_iter().map(|(_, position)| async move {
            let segment = inputs.segments[position].clone();
            let cursor =
                SegmentCursor::open(segment, query.attempts, query.from, query.end_partition);
            let mut cursor = Box::new(cursor.await?);
            let first = cursor.next().await?;
            Result::<_>::Ok((inputs.memory.len() + position, cursor, first))
        });
        for (input, cursor, first) in try_join_all(opening).await? {
            self.add(input, Cursor::Segment(cursor), first);
        }
        Ok(())
    }

    pub async fn next(&mut self) -> Result<Option<Block>> {
        loop {
            while self.must_open() {
                self.open_batch().await?;
            }
            let Some((key, position)) = self.frontier.pop() else {
                return Ok(None);
            };
            let open = &mut self.open[position];
            let block = Block {
                key,
                input: open.input,
                data: open.data.clone(),
            };
            let following = match &mut open.cursor {
                Cursor::Segment(cursor) => match cursor.next_at_hand() {
                    None => cursor.next().await?,
                    at_hand => at_hand,
                },
                // A slice has at most one block for a partition, so after the last wanted partition
                // it has no more. Looking would cost a cache miss.
                Cursor::Memory { .. } if key.partition + 1 == self.query.end_partition => None,
                Cursor::Memory { slice, next } => slice.block(std::mem::replace(next, *next + 1)),
            };
            if let Some((key, data)) = following
                && key.partition < self.query.end_partition
            {
                open.data = data;
                self.frontier.push((key, position));
            }
            // Each key is given once, although a crash during a merge leaves a slice in two
            // segments.
            if self.last.replace(key) != Some(key) {
                return Ok(Some(block));
            }
        }
    }
}
