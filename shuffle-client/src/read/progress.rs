//! Which block of a tile a reader needs next. This is the proof of completeness: it moves on only
//! when it is shown that very block, so it ends only when it has seen them all.

use std::ops::Range;
use std::sync::Arc;

use faro_proto::wire::Fetch;
use faro_proto::{Attempt, BlockKey, TileId};

use super::ReadRequest;
use crate::ranges::Ranges;

/// A block's place in the order of delivery. Unlike a [`BlockKey`], it has the block's number and
/// not its run, since a reader cannot know beforehand which run holds a block.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    pub(super) partition: u32,
    pub(super) attempt: Attempt,
    pub(super) number: u32,
}

impl Position {
    /// After every block.
    pub(super) const END: Self = Self::first(u32::MAX, Attempt { map: 0, id: 0 });

    /// The first block that `attempt` wrote to `partition`.
    pub(super) const fn first(partition: u32, attempt: Attempt) -> Self {
        Self {
            partition,
            attempt,
            number: 0,
        }
    }

    /// Another block of the same attempt and partition.
    pub(super) fn with_number(self, number: u32) -> Self {
        Self { number, ..self }
    }
}

/// A cursor over the blocks that a request expects of one tile: by partition, then by attempt, and
/// then by number.
#[derive(Debug, Clone)]
pub(super) struct Progress {
    request: Arc<ReadRequest>,
    /// The tile's attempts in rising order, each with its row in the request.
    attempts: Arc<[(Attempt, usize)]>,
    /// Starts at the wanted block's partition. Those of other ranges are passed over.
    partitions: Range<u32>,
    ranges: Ranges,
    /// The place in `attempts` of the wanted block's attempt.
    place: usize,
    /// The wanted block's number.
    number: u32,
    /// The lowest run that can hold it. A run has at most one block of each partition.
    first_run: u32,
}

impl Progress {
    pub(super) fn new(
        request: Arc<ReadRequest>,
        attempts: Arc<[(Attempt, usize)]>,
        partitions: Range<u32>,
        ranges: Ranges,
    ) -> Self {
        let mut progress = Self {
            request,
            attempts,
            partitions,
            ranges,
            place: 0,
            number: 0,
            first_run: 0,
        };
        progress.skip_unwritten();
        progress
    }

    /// The block needed next; `None` once all were seen.
    pub(super) fn wanted(&self) -> Option<Position> {
        let partition = self.partitions.clone().next()?;
        let (attempt, _) = self.attempts[self.place];
        Some(Position::first(partition, attempt).with_number(self.number))
    }

    /// The lowest key under which a server can hold the wanted block, of which there must be one.
    pub(super) fn lowest_key(&self) -> BlockKey {
        BlockKey {
            partition: self.partitions.start,
            attempt: self.attempts[self.place].0,
            run: self.first_run,
        }
    }

    /// The range of the wanted block's partition, and so of the tile.
    pub(super) fn range(&self) -> u32 {
        self.ranges.range_of(self.partitions.start)
    }

    /// Whether the wanted block may come from a slice with this run and fingerprint. Any slice will
    /// do, unless the request names the attempt by its output, which lists the true fingerprints.
    pub(super) fn accepts(&self, run: u32, fingerprint: Option<&u64>) -> bool {
        let (_, row) = self.attempts[self.place];
        let Some(Some(ranges)) = self.request.fingerprints.get(row) else {
            return true;
        };
        let range = ranges.get(self.range() as usize);
        let written = range.and_then(|range| range.runs.get(run as usize));
        written.is_some() && written == fingerprint
    }

    /// Notes that the wanted block was found in `run`, and whether it is marked as the last.
    pub(super) fn advance(&mut self, run: u32, last: bool) {
        debug_assert!(self.wanted().is_some(), "only a wanted block is accepted");
        if last {
            (self.place, self.number, self.first_run) = (self.place + 1, 0, 0);
            self.skip_unwritten();
        } else {
            (self.number, self.first_run) = (self.number + 1, run.saturating_add(1));
        }
    }

    /// The fetch that starts at the wanted block and names at most `reach` attempts, and the first
    /// position that it leaves out.
    pub(super) fn next_fetch(
        &self,
        tile: TileId,
        reach: usize,
        max_bytes: usize,
    ) -> (Fetch, Position) {
        let Range { start, end } = self.partitions;
        let next = self.ranges.after(start);
        let (named, end_partition, left_out) = if next < end && self.attempts.len() <= reach {
            (&self.attempts[..], end, Position::END)
        } else {
            // A fetch can go on into the next partition only if it names all attempts. So this one
            // stays within a partition, where attempts follow each other and the next few will do.
            let left = &self.attempts[self.place..];
            let (named, later) = left.split_at(reach.min(left.len()));
            let left_out = match later.first() {
                Some(&(attempt, _)) => Position::first(start, attempt),
                None => Position::first(next, Attempt::default()),
            };
            (named, start + 1, left_out)
        };
        let fetch = Fetch {
            tile,
            attempts: named.iter().map(|&(attempt, _)| attempt).collect(),
            from: self.lowest_key(),
            end_partition,
            max_bytes,
            with_fingerprints: !self.request.fingerprints.is_empty(),
        };
        (fetch, left_out)
    }

    /// Moves on to the next attempt and partition of which the request expects any bytes.
    fn skip_unwritten(&mut self) {
        while !self.partitions.is_empty() {
            match self.attempts.get(self.place) {
                Some(&(_, row)) if self.request.expects(row, self.partitions.start) => return,
                Some(_) => self.place += 1,
                None => {
                    self.partitions.start = self.ranges.after(self.partitions.start);
                    self.place = 0;
                }
            }
        }
    }
}
