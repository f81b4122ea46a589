//! One server, as a possible source of one tile's blocks.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::{Buf, Bytes};
use faro_proto::block::Checksummer;
use faro_proto::wire::pb::{self, failure::Code};
use faro_proto::{BlockKey, Malformed};

use super::Block;
use super::flow::PagePermit;
use super::progress::{Position, Progress};

/// The part of a fetched page that is neither delivered nor passed over.
#[derive(Debug)]
pub(super) struct UnreadPage {
    pub(super) blocks: VecDeque<(BlockKey, u32)>,
    /// For each block, the fingerprint of its slice, if the request names content.
    pub(super) fingerprints: VecDeque<u64>,
    pub(super) body: Bytes,
    /// If the server has sent all that it holds of what the fetch named, this is the first position
    /// that the fetch left out. The server then has nothing before it but this page.
    pub(super) complete_until: Option<Position>,
    pub(super) permit: Arc<PagePermit>,
}

impl UnreadPage {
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
    pub(super) page: Option<UnreadPage>,
    /// This round of tries has shown that it has no wanted block before this position, so it is
    /// not asked again until the read has come that far.
    pub(super) useful_from: Position,
    /// Why it could not give the wanted block, unless it simply does not hold it.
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

    pub(super) fn failure_code(&self) -> Option<Code> {
        self.failure.as_ref().map(pb::Failure::code)
    }

    /// Why it has not given the wanted block, for people.
    pub(super) fn answer(&self) -> &str {
        let failure = self.failure.as_ref();
        failure.map_or("it does not have the block", |failure| &failure.message)
    }

    /// Whether it is silent, or has answered anything but that it does not hold the block.
    pub(super) fn has_failed(&self) -> bool {
        !matches!(self.failure_code(), None | Some(Code::Unknown))
    }

    /// Whether it has failed without saying what it holds, so that a later try may succeed.
    pub(super) fn may_yet_answer(&self) -> bool {
        use Code::{Invalid, Lost, Unknown, Unsupported};
        !matches!(
            self.failure_code(),
            None | Some(Unknown | Lost | Invalid | Unsupported)
        )
    }

    /// The same, for a server that should have the tile.
    pub(super) fn has_failed_to_answer(&self) -> bool {
        self.should_hold && self.may_yet_answer()
    }

    /// Forgets what the last round of tries has shown.
    pub(super) fn reset(&mut self) {
        *self = Self::new(std::mem::take(&mut self.server), self.should_hold);
    }

    /// Takes blocks off the page for as long as each is the one that `progress` needs. Blocks that
    /// another source has delivered, or that fail a check, are passed over. Where the page lacks
    /// the wanted block, the rest of it is kept until another source has filled the gap.
    pub(super) fn take(
        &mut self,
        progress: &mut Progress,
        checksummer: &Checksummer,
    ) -> Option<Batch> {
        let page = self.page.as_mut()?;
        let mut blocks = VecDeque::new();
        while let (Some(wanted), Some(&(key, bytes))) = (progress.wanted(), page.blocks.front()) {
            let (partition, attempt) = (key.partition, key.attempt);
            if Position::first(partition, attempt) > wanted {
                self.useful_from = Position::first(partition, attempt);
                break;
            }
            if key >= progress.lowest_key() {
                let verdict = match progress.accepts(key.run, page.fingerprints.front()) {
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
                        progress.advance(key.run, header.last);
                        self.failure = None;
                    }
                    Ok((header, _)) if header.number > wanted.number => {
                        self.useful_from = wanted.with_number(header.number);
                        break;
                    }
                    verdict => {
                        let out_of_order = || Malformed::new("a block is out of order");
                        let (server, cause) =
                            (&self.server, verdict.err().unwrap_or_else(out_of_order));
                        tracing::warn!("{server}, partition {partition} of {attempt}: {cause}");
                        self.failure = Some(pb::Failure::new(Code::Lost, cause));
                        self.useful_from = wanted.with_number(wanted.number.saturating_add(1));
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
