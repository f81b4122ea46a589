//! What a reader does when no server that it knows has the block it needs.

use std::collections::BTreeSet;
use std::time::Duration;

use faro_proto::wire::pb::{self, failure::Code, incident::Kind};
use faro_proto::{ShuffleId, StorageLevel, TileId};
use tokio::time::timeout;

use super::progress::Position;
use super::source::Source;
use crate::blame::Candidates;
use crate::context::Context;
use crate::handle::Route;
use crate::report::TaskTally;
use crate::retry::Retries;
use crate::{Absence, Error, Missing, Result, ShuffleHandle};

/// How long a master may take for an answer that is only a short cut.
const GLANCE_WITHIN: Duration = Duration::from_secs(1);

/// The search for one block. It goes in rounds, in each of which every source is asked once.
pub(super) struct Search<'a> {
    context: &'a Context,
    shuffle: &'a ShuffleHandle,
    route: &'a Route,
    tally: &'a TaskTally,
    retries: Retries<'a>,
    /// Whether a master has been asked for the holders that its heartbeats tell of.
    has_glanced: bool,
    /// Whether the one extra round was used that is granted when nobody is worth waiting for.
    looked_again: bool,
    /// The silent sources that are known to be restarting. They are remembered from round to round,
    /// because the master that said so may restart too, and forget it.
    restarting: BTreeSet<u64>,
    /// Whether some silent source of the last round may have been restarting.
    had_hope: bool,
}

impl<'a> Search<'a> {
    pub(super) fn new(
        context: &'a Context,
        shuffle: &'a ShuffleHandle,
        route: &'a Route,
        tally: &'a TaskTally,
    ) -> Self {
        Self {
            context,
            shuffle,
            route,
            tally,
            retries: Retries::new(&context.config),
            has_glanced: false,
            looked_again: false,
            restarting: BTreeSet::new(),
            had_hope: false,
        }
    }

    /// Gives `sources` something new to try, after a wait if need be, or ends the read.
    pub(super) async fn widen(
        &mut self,
        wanted: Position,
        sources: &mut Vec<Source>,
    ) -> Result<()> {
        let tile = &self.route.tile;
        let said = |code| sources.iter().find(|it| it.failure_code() == Some(code));
        if said(Code::Removed).is_some() {
            return Err(removed(tile, wanted, sources));
        }
        // A refusal is not reported as a loss, since computing the data again would not help.
        if let Some(source) = said(Code::Refused) {
            (self.tally).note(Kind::FailedRead, Some(&source.server), source.answer());
            let message = format!("{} refused a read: {}", source.server, source.answer());
            return Err(Error::refused(message));
        }
        let ids = Vec::from_iter(sources.iter().map(|source| source.server.id));
        // Where writers have moved, every reader comes here, and must not have all servers asked.
        if !std::mem::replace(&mut self.has_glanced, true) {
            let glance = timeout(GLANCE_WITHIN, self.context.locate(tile, ids.clone(), false));
            if learn(sources, &glance.await.unwrap_or_default(), tile) {
                return Ok(());
            }
        }
        let locations = self.context.locate(tile, ids, true).await;
        if locations.app_removed {
            return Err(removed(tile, wanted, sources));
        }
        let is_unsure = !locations.confirmed || self.context.may_have_missed_stops(&locations);
        if learn(sources, &locations, tile) || (is_unsure && self.guess(sources)) {
            return Ok(());
        }
        let Some(wait) = self.next_wait(sources, &locations) else {
            // A stand-in that was lost before its next heartbeat is known to no master as a holder.
            if !sources.iter().any(Source::has_failed) && self.guess(sources) {
                return Ok(());
            }
            return Err(self.give_up(wanted, sources, &locations));
        };
        let silent = sources.iter().filter(|it| it.has_failed_to_answer());
        let failures = silent.filter_map(|it| Some((&it.server, it.failure.as_ref()?)));
        self.tally.pause_before_retry(wait, failures).await;
        sources.iter_mut().for_each(Source::reset);
        Ok(())
    }

    /// Adds the servers that writers may have moved to, and says whether any is new.
    fn guess(&self, sources: &mut Vec<Source>) -> bool {
        let mut new = self.shuffle.stand_ins(self.route);
        new.retain(|server| sources.iter().all(|it| it.server.id != server.id));
        let has_news = !new.is_empty();
        sources.extend(new.into_iter().map(|server| Source::new(server, false)));
        has_news
    }

    /// Reports the servers that are to blame, and returns an error that names them first.
    fn give_up(&self, wanted: Position, sources: &[Source], locations: &pb::Locations) -> Error {
        let candidates = Candidates {
            holders: sorted_by_id(sources, |it| it.should_hold),
            failed_holders: sorted_by_id(sources, |it| it.has_failed() && it.should_hold),
            failed_stand_ins: sorted_by_id(sources, |it| it.has_failed() && !it.should_hold),
        };
        let mut named = candidates.blame(locations, |it| it.server.id);
        for source in &named {
            (self.tally).note(Kind::FailedRead, Some(&source.server), source.answer());
        }
        for source in sorted_by_id(sources, |it| it.should_hold) {
            if named.iter().all(|it| it.server.id != source.server.id) {
                named.push(source);
            }
        }
        lacking(&self.route.tile, wanted, absence(sources), &named)
    }

    /// How long to wait before the next round, or `None` if the block is to be given up.
    fn next_wait(&mut self, sources: &[Source], locations: &pb::Locations) -> Option<Duration> {
        let config = &self.context.config;
        let was_restarting = std::mem::take(&mut self.restarting);
        let (mut any_full, mut may_recover) = (false, false);
        // A new master cannot say whether a server that it does not know is a holder.
        let is_unknown =
            |it: &Source| it.may_yet_answer() && locations.server(it.server.id).is_none();
        let mut has_hope =
            self.context.may_have_missed_stops(locations) && sources.iter().any(is_unknown);
        for silent in sources.iter().filter(|it| it.has_failed_to_answer()) {
            let (id, code) = (silent.server.id, silent.failure_code());
            let info = locations.server(id);
            if was_restarting.contains(&id)
                || code == Some(Code::Restarting)
                || info.is_some_and(|info| config.awaits_restart(info))
            {
                self.restarting.insert(id);
            }
            has_hope |= self.context.may_be_restarting(id, locations);
            any_full |= code == Some(Code::Full);
            may_recover |= info.is_none_or(|info| !config.gives_up_on(info));
        }
        let survives_restart = self.route.spec.level != StorageLevel::MemoryOnly;
        // A server that came back just after it was tried gets another round.
        let had_hope = std::mem::replace(&mut self.had_hope, has_hope);
        let awaits_restart = has_hope || had_hope || !self.restarting.is_empty();
        if (survives_restart && awaits_restart) || locations.pending || any_full {
            self.retries.after_delay()
        } else if may_recover || !locations.confirmed {
            self.retries.after_fault()
        } else {
            // Nobody is worth waiting for. Still, ask once more: a repair may have delivered the
            // block meanwhile, or it may have been damaged only on the network.
            (!std::mem::replace(&mut self.looked_again, true)).then_some(Duration::ZERO)
        }
    }
}

/// Adds the holders and addresses that a master knows, and says whether any is new.
fn learn(sources: &mut Vec<Source>, locations: &pb::Locations, tile: &TileId) -> bool {
    let mut news = false;
    for source in sources.iter_mut() {
        if let Some(info) = locations.server(source.server.id)
            && info.reference() != source.server
        {
            *source = Source::new(info.reference(), source.should_hold);
            news = true;
        }
    }
    for holder in locations.holders(tile) {
        let fresh = Source::new(holder.reference(), true);
        match sources.iter_mut().find(|it| it.server.id == holder.id()) {
            Some(known) if known.should_hold => continue,
            // This fallback may have got the tile since it was asked, so it is asked again.
            Some(known) => *known = fresh,
            None => sources.push(fresh),
        }
        news = true;
    }
    news
}

/// The block is unknown if no server has heard of its tile, silent fallbacks aside, and else lost.
fn absence(sources: &[Source]) -> Absence {
    let knows_nothing = |source: &Source| {
        source.failure_code() == Some(Code::Unknown)
            || (!source.should_hold && source.may_yet_answer())
    };
    match sources.iter().all(knows_nothing) {
        true => Absence::Unknown,
        false => Absence::Lost,
    }
}

fn sorted_by_id(sources: &[Source], is_chosen: impl Fn(&Source) -> bool) -> Vec<&Source> {
    let mut chosen = Vec::from_iter(sources.iter().filter(|it| is_chosen(it)));
    chosen.sort_by_key(|source| source.server.id);
    chosen
}

/// No server is blamed for this, since a task that nobody needs any more may outlive its shuffle.
fn removed(tile: &TileId, wanted: Position, sources: &[Source]) -> Error {
    let matters = |it: &Source| it.should_hold || it.failure_code() == Some(Code::Removed);
    lacking(
        tile,
        wanted,
        Absence::Removed,
        &sorted_by_id(sources, matters),
    )
}

/// The error that names the wanted block, and what each of the `asked` servers has answered.
fn lacking(tile: &TileId, wanted: Position, reason: Absence, asked: &[&Source]) -> Error {
    let (mut servers, mut answers) = (Vec::new(), Vec::new());
    for source in asked {
        servers.push(source.server.address.clone());
        answers.push(format!("{}: {}", source.server, source.answer()));
    }
    let answers = answers.join("; ");
    if tile.shuffle == ShuffleId::NAMED_BLOCKS {
        return Error::absent(reason, answers);
    }
    let (partition, attempt) = (wanted.partition, wanted.attempt);
    let message = format!(
        "block {} of partition {partition} from {attempt} in shuffle {} of app {} {reason} ({answers})",
        wanted.number, tile.shuffle, tile.app
    );
    let missing = Missing {
        attempt,
        partition,
        reason,
        servers,
    };
    Error::lacking(missing, message)
}
