//! One server, as a possible source of one tile's blocks.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::{Buf, Bytes};
use faro_proto::block::Checksummer;
use faro_proto::wire::pb::{self, failure::Code};
use faro_proto::{BlockKey, Malformed};

use super::Block;
use super::budget::PagePermit;
use super::progress::{Position, Progress};

/// The part of a fetched page that is neither delivered nor passed over.
#[derive(Debug)]
pub(super) struct Page {
    pub(super) blocks: VecDeque<(BlockKey, u32)>,
    /// Those of the blocks' slices, if the request names content.
    pub(super) fingerprints: VecDeque<u64>,
    pub(super) body: Bytes,
    /// If the server has sent all that was asked for: the first position that was not.
    pub(super) complete_until: Option<Position>,
    pub(super) permit: Arc<PagePermit>,
}

impl Page {
    /// How many times it moves on to another attempt, counting the first.
    pub(super) fn attempts(&self) -> usize {
        let attempts = self.blocks.iter().map(|(key, _)| key.attempt);
        let pairs = attempts.clone().zip(attempts.skip(1));
        1 + pairs.filter(|(before, after)| before != after).count()
    }
}

/// Verified blocks on their way to the consumer, which still count as in flight.
#[derive(Debug)]
pub(super) struct Batch {
    pub(super) blocks: VecDeque<Block>,
    _permit: Arc<PagePermit>,
}

#[derive(Debug)]
pub(super) struct Source {
    pub(super) server: pb::ServerRef,
    /// It is one of the plan's replicas, or a master names it as a holder.
    pub(super) should_hold: bool,
    pub(super) page: Option<Page>,
    /// As far as this round of tries has shown, it has no wanted block before this.
    pub(super) useful_from: Position,
    /// Why not, if that is more than the block's absence.
    pub(super) failure: Option<pb::Failure>,
    /// A block that failed its checksum, of which the server has yet to be told.
    pub(super) damaged: Option<BlockKey>,
}

impl Source {
    pub(super) fn new(server: pb::ServerRef, should_hold: bool) -> Self {
        Self {
            server,
            should_hold,
            page: None,
            useful_from: Position::default(),
            failure: None,
            damaged: None,
        }
    }

    pub(super) fn fail(&mut self, failure: pb::Failure) {
        self.useful_from = Position::END;
        self.failure = Some(failure);
    }

    /// Forgets what the last round of tries has shown.
    pub(super) fn reset(&mut self) {
        *self = Self::new(std::mem::take(&mut self.server), self.should_hold);
    }

    /// Takes blocks off the page for as long as each is the one that `progress` needs.
    pub(super) fn take(
        &mut self,
        progress: &mut Progress,
        checksummer: &Checksummer,
    ) -> Option<Batch> {
        let page = self.page.as_mut()?;
        let mut blocks = VecDeque::new();
        while let (Some((wanted, from)), Some(&(key, bytes))) =
            (progress.wanted(), page.blocks.front())
        {
            let BlockKey {
                partition,
                attempt,
                run,
            } = key;
            if (partition, attempt) > (wanted.partition, wanted.attempt) {
                self.useful_from = Position {
                    partition,
                    attempt,
                    number: 0,
                };
                break;
            }
            if key >= from {
                let verdict = match progress.accepts(run, page.fingerprints.front()) {
                    true => checksummer
                        .verify(attempt, partition, &page.body[..bytes as usize])
                        .inspect_err(|_| self.damaged = self.damaged.or(Some(key))),
                    false => Err(Malformed::new("it holds other content under that name")),
                };
                match verdict {
                    Ok((header, payload)) if header.number == wanted.number => {
                        let payload = page.body.slice_ref(payload);
                        blocks.reserve(page.blocks.len());
                        blocks.push_back(Block {
                            attempt,
                            partition,
                            header,
                            payload,
                            stored_bytes: bytes,
                        });
                        progress.advance(run, header.last);
                        self.failure = None;
                    }
                    Ok((header, _)) if header.number > wanted.number => {
                        self.useful_from = Position {
                            number: header.number,
                            ..wanted
                        };
                        break;
                    }
                    verdict => {
                        let cause = verdict.map_or_else(
                            |error| error.to_string(),
                            |_| "a block is out of order".into(),
                        );
                        tracing::warn!(
                            "{}, partition {partition} of {attempt}: {cause}",
                            self.server
                        );
                        self.failure = Some(pb::Failure::new(Code::Lost, cause));
                        self.useful_from = Position {
                            number: wanted.number.saturating_add(1),
                            ..wanted
                        };
                    }
                }
            }
            page.blocks.pop_front();
            page.fingerprints.pop_front();
            page.body.advance(bytes as usize);
        }
        let permit = page.permit.clone();
        if page.blocks.is_empty() {
            if let Some(end) = page.complete_until {
                self.useful_from = end;
            }
            self.page = None;
        }
        (!blocks.is_empty()).then_some(Batch {
            blocks,
            _permit: permit,
        })
    }
}
