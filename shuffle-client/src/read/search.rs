//! What a reader does when no server that it knows has the block it needs.

use std::time::Duration;

use faro_proto::wire::pb::{self, failure::Code};
use faro_proto::{ShuffleId, StorageLevel};
use tokio::time::{Instant, sleep};

use super::progress::Position;
use super::source::Source;
use crate::context::Context;
use crate::handle::Route;
use crate::retry::Retries;
use crate::{Absence, ClientConfig, Error, ErrorKind, Missing, Result};

/// The search for one block.
pub(super) struct Search {
    started: Instant,
    retries: Retries,
    /// The last round began after a master had asked the live servers.
    looked_again: bool,
    /// Remembered, because the master that said so may restart too.
    restarting: Vec<u64>,
}

impl Search {
    pub(super) fn new(config: &ClientConfig) -> Self {
        Self {
            started: Instant::now(),
            retries: Retries::new(config),
            looked_again: false,
            restarting: Vec::new(),
        }
    }

    /// Gives `sources` something new to try, after a wait if need be, or ends the read.
    pub(super) async fn widen(
        &mut self,
        context: &Context,
        route: &Route,
        wanted: Position,
        sources: &mut Vec<Source>,
    ) -> Result<()> {
        let lacking = |reason, sources: &[Source]| Err(lacking(route, wanted, reason, sources));
        if sources
            .iter()
            .any(|source| code(source) == Some(Code::Removed))
        {
            return lacking(Absence::Removed, sources);
        }
        // Computing the data again would not help.
        let refused = |source: &&Source| code(source) == Some(Code::Refused);
        if let Some(Source {
            server,
            failure: Some(failure),
            ..
        }) = sources.iter().find(refused)
        {
            let message = format!("{server} refused a read: {}", failure.message);
            return Err(Error::new(ErrorKind::Refused, message));
        }
        let ids = sources.iter().map(|source| source.server.id).collect();
        let locations = context
            .cluster
            .locate(&route.tile, ids, true)
            .await
            .unwrap_or_default();
        if locations.app_removed {
            return lacking(Absence::Removed, sources);
        }
        if learn(sources, &locations, route) {
            return Ok(());
        }

        let silent: Vec<_> = sources
            .iter()
            .filter(|source| source.should_hold && may_yet_answer(source))
            .collect();
        self.restarting
            .retain(|&id| silent.iter().any(|source| source.server.id == id));
        let mut may_recover = false;
        for source in &silent {
            let info = locations.server(source.server.id);
            if info.is_some_and(|info| context.config.awaits_restart(info))
                || code(source) == Some(Code::Restarting)
            {
                self.restarting.push(source.server.id);
            }
            may_recover |= info.is_none_or(|info| !context.config.gives_up_on(info));
        }
        self.restarting.sort();
        self.restarting.dedup();

        let coming_back =
            !self.restarting.is_empty() && route.spec.level != StorageLevel::MemoryOnly;
        let wait = if coming_back
            || locations.pending
            || silent.iter().any(|source| code(source) == Some(Code::Full))
        {
            self.retries.after_delay(self.started.elapsed())
        } else if may_recover || !locations.confirmed {
            self.retries.after_fault()
        } else {
            // A repair may have delivered the block meanwhile, or the network have damaged it.
            (!std::mem::replace(&mut self.looked_again, true)).then_some(Duration::ZERO)
        };
        let Some(wait) = wait else {
            let unknown = sources.iter().all(|source| {
                code(source) == Some(Code::Unknown)
                    || (!source.should_hold && may_yet_answer(source))
            });
            return lacking(
                if unknown {
                    Absence::Unknown
                } else {
                    Absence::Lost
                },
                sources,
            );
        };
        sleep(wait).await;
        sources.iter_mut().for_each(Source::reset);
        Ok(())
    }
}

fn code(source: &Source) -> Option<Code> {
    source.failure.as_ref().map(pb::Failure::code)
}

fn may_yet_answer(source: &Source) -> bool {
    !matches!(
        code(source),
        None | Some(Code::Unknown | Code::Lost | Code::Invalid | Code::Unsupported)
    )
}

/// Adds the holders and addresses that a master knows, and says whether any is new.
fn learn(sources: &mut Vec<Source>, locations: &pb::Locations, route: &Route) -> bool {
    let mut news = false;
    for source in sources.iter_mut() {
        if let Some(info) = locations.server(source.server.id)
            && info.reference() != source.server
        {
            *source = Source::new(info.reference(), source.should_hold);
            news = true;
        }
    }
    for holder in locations.holders(&route.tile) {
        match sources
            .iter_mut()
            .find(|source| source.server.id == holder.id())
        {
            Some(source) if source.should_hold => {}
            // It may have got the tile since it was asked.
            Some(source) => {
                *source = Source::new(holder.reference(), true);
                news = true;
            }
            None => {
                sources.push(Source::new(holder.reference(), true));
                news = true;
            }
        }
    }
    news
}

fn lacking(route: &Route, wanted: Position, reason: Absence, sources: &[Source]) -> Error {
    let Position {
        partition,
        attempt,
        number,
    } = wanted;
    let mut asked: Vec<_> = sources
        .iter()
        .filter(|source| source.should_hold || code(source) == Some(Code::Removed))
        .collect();
    asked.sort_by_key(|source| source.server.id);
    let answers: Vec<_> = asked
        .iter()
        .map(|source| {
            let answer = source
                .failure
                .as_ref()
                .map_or("it does not have the block", |failure| &failure.message);
            format!("{}: {answer}", source.server)
        })
        .collect();
    let answers = answers.join("; ");
    let tile = &route.tile;
    if tile.shuffle == ShuffleId::NAMED_BLOCKS {
        return Error::absent(reason, answers);
    }
    let servers = asked
        .iter()
        .map(|source| source.server.address.clone())
        .collect();
    Error::lacking(
        Missing {
            attempt,
            partition,
            reason,
            servers,
        },
        format!(
            "block {number} of partition {partition} from {attempt} in shuffle {} of app {} {reason} ({answers})",
            tile.shuffle, tile.app
        ),
    )
}
