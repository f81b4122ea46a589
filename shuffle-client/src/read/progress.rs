//! Which block of a tile a reader needs next. This is the proof of completeness: it moves on only
//! when it is shown that very block, so it ends only when it has seen them all.

use std::ops::Range;
use std::sync::Arc;

use faro_proto::{Attempt, BlockKey};

use super::ReadRequest;
use crate::ranges::Ranges;

/// A block as the reader knows it. Positions order as blocks are delivered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    pub(super) partition: u32,
    pub(super) attempt: Attempt,
    pub(super) number: u32,
}

impl Position {
    pub(super) const END: Self = Self {
        partition: u32::MAX,
        attempt: Attempt { map: 0, id: 0 },
        number: 0,
    };
}

/// The scope of one fetch.
pub(super) struct Ahead {
    pub(super) attempts: Vec<Attempt>,
    pub(super) end_partition: u32,
    /// The first position that it does not cover.
    pub(super) left_out: Position,
}

#[derive(Debug, Clone)]
pub(super) struct Progress {
    request: Arc<ReadRequest>,
    /// The tile's attempts in rising order, each with its row in the request.
    attempts: Arc<[(Attempt, usize)]>,
    /// Starts at the partition that is needed next. Those of other ranges are passed over.
    partitions: Range<u32>,
    ranges: Ranges,
    place: usize,
    number: u32,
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

    /// The block needed next, and the lowest key that it can have; `None` once all were seen.
    pub(super) fn wanted(&self) -> Option<(Position, BlockKey)> {
        if self.partitions.is_empty() {
            return None;
        }
        let (partition, attempt) = (self.partitions.start, self.attempts[self.place].0);
        Some((
            Position {
                partition,
                attempt,
                number: self.number,
            },
            BlockKey {
                partition,
                attempt,
                run: self.first_run,
            },
        ))
    }

    /// Whether the request says of any attempt which content it wants.
    pub(super) fn names_content(&self) -> bool {
        !self.request.fingerprints.is_empty()
    }

    /// Whether the wanted block may come from a slice with this run and fingerprint.
    pub(super) fn accepts(&self, run: u32, fingerprint: Option<&u64>) -> bool {
        let (_, row) = self.attempts[self.place];
        let Some(Some(ranges)) = self.request.fingerprints.get(row) else {
            return true;
        };
        let range = ranges.get(self.ranges.range_of(self.partitions.start) as usize);
        let written = range.and_then(|range| range.runs.get(run as usize));
        written.is_some() && written == fingerprint
    }

    /// Notes that the wanted block was found in `run`.
    pub(super) fn advance(&mut self, run: u32, last: bool) {
        if last {
            (self.place, self.number, self.first_run) = (self.place + 1, 0, 0);
            self.skip_unwritten();
        } else {
            (self.number, self.first_run) = (self.number + 1, run.saturating_add(1));
        }
    }

    /// What to ask for, if a page has room for about `reach` attempts' blocks.
    pub(super) fn ahead(&self, reach: usize) -> Ahead {
        let partition = self.partitions.start;
        let next = self.ranges.after(partition);
        let attempts = |named: &[(Attempt, _)]| named.iter().map(|&(attempt, _)| attempt).collect();
        if next < self.partitions.end && self.attempts.len() <= reach {
            return Ahead {
                attempts: attempts(&self.attempts),
                end_partition: self.partitions.end,
                left_out: Position::END,
            };
        }
        // Within a partition, attempts are delivered one after the other, so the next few will do.
        let left = &self.attempts[self.place..];
        let (named, later) = left.split_at(reach.min(left.len()));
        let (left_partition, attempt) = match later.first() {
            Some(&(attempt, _)) => (partition, attempt),
            None => (next, Attempt::default()),
        };
        Ahead {
            attempts: attempts(named),
            end_partition: partition + 1,
            left_out: Position {
                partition: left_partition,
                attempt,
                number: 0,
            },
        }
    }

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
