//! Finds out which slices of a tile exist, by asking the servers that may hold it.

use std::collections::BTreeMap;

use faro_net::Inventory;
use faro_proto::wire::pb::{self, failure::Code};
use faro_proto::{Attempt, SliceName, StorageLevel, TileId};
use futures::future::join_all;

use crate::context::Context;
use crate::handle::Route;

/// What several servers hold of one tile, for the attempts from `first` to those of `last_map`.
#[derive(Debug)]
pub(crate) struct Listings<'a> {
    context: &'a Context,
    pub(crate) tile: TileId,
    first: Attempt,
    last_map: u32,
    /// Every slice that some server holds, and whether it is a seal.
    slices: BTreeMap<SliceName, bool>,
    pub(crate) answers: Vec<(pb::ServerRef, Inventory)>,
    pub(crate) failures: Vec<(pb::ServerRef, pb::Failure)>,
    /// More may turn up: in the object store, where no server could look yet, or on a silent server
    /// that may be restarting.
    pub(crate) pending: bool,
}

impl<'a> Listings<'a> {
    pub(crate) fn new(context: &'a Context, tile: TileId, first: Attempt, last_map: u32) -> Self {
        let (slices, answers, failures) = Default::default();
        Self {
            context,
            tile,
            first,
            last_map,
            slices,
            answers,
            failures,
            pending: false,
        }
    }

    /// Asks those of `servers` that have not been asked at that address.
    pub(crate) async fn ask(&mut self, mut servers: Vec<pb::ServerRef>) {
        servers.sort_by_key(|server| server.id);
        servers.dedup();
        servers.retain(|server| {
            self.answers.iter().all(|(asked, _)| asked.id != server.id)
                && self.failures.iter().all(|(asked, _)| asked != server)
        });
        let calls = self.context.servers();
        let list = |server| calls.list(server, &self.tile, self.first, self.last_map);
        let lists = join_all(servers.iter().map(list)).await;
        for (server, list) in servers.into_iter().zip(lists) {
            self.failures.retain(|(asked, _)| asked.id != server.id);
            match list {
                Ok(inventory) => {
                    for slice in &inventory.slices {
                        self.slices.insert(slice.name, slice.sealed);
                    }
                    self.answers.push((server, inventory));
                }
                Err(failure) => self.failures.push((server, failure)),
            }
        }
    }

    /// Asks `servers` and every holder that a master knows. Returns the ids of those that did not
    /// answer because they are restarting, and will bring their data back.
    pub(crate) async fn ask_everywhere(
        &mut self,
        route: &Route,
        servers: Vec<pb::ServerRef>,
    ) -> Vec<u64> {
        let ids = servers.iter().map(|server| server.id).collect();
        let locations = self.context.locate(&self.tile, ids, true).await;
        let mut everywhere =
            Vec::from_iter(locations.holders(&self.tile).map(pb::ServerInfo::reference));
        for server in servers {
            let current = locations.server(server.id).map(pb::ServerInfo::reference);
            everywhere.push(current.unwrap_or(server));
        }
        self.pending = locations.pending;
        // Everybody is asked anew: a server may have come back since, or have taken the tile over
        // from the object store.
        self.answers.clear();
        self.failures.clear();
        self.ask(everywhere).await;
        if self.failures.is_empty() || route.spec.level == StorageLevel::MemoryOnly {
            return Vec::new();
        }
        // A silent server may have begun its restart after the master answered, so ask once more.
        let silent: Vec<_> = self.failures.iter().map(|(server, _)| server.id).collect();
        let later = self.context.locate(&self.tile, silent.clone(), false).await;
        let may_return = |&id: &u64| self.context.may_be_restarting(id, &later);
        self.pending |= silent.iter().any(may_return);
        let restarting = |&id: &u64| {
            let mut reports = locations.server(id).into_iter().chain(later.server(id));
            reports.any(|info| self.context.config.awaits_restart(info))
        };
        silent.into_iter().filter(restarting).collect()
    }

    /// The servers that were asked, and have not said what they hold.
    pub(crate) fn silent(&self) -> Vec<pb::ServerRef> {
        Vec::from_iter(self.failures.iter().map(|(server, _)| server.clone()))
    }

    /// Whether a server that is alive has not said what it holds.
    pub(crate) fn was_turned_away(&self) -> bool {
        let mut codes = self.failures.iter().map(|(_, failure)| failure.code());
        codes.any(|code| matches!(code, Code::Full | Code::Refused))
    }

    pub(crate) fn holds(&self, name: SliceName) -> bool {
        self.slices.contains_key(&name)
    }

    pub(crate) fn is_removed(&self, attempt: Attempt) -> bool {
        self.answers
            .iter()
            .any(|(_, inventory)| inventory.removed.contains(&attempt))
    }

    /// Whether the attempt's seal and every run before it are held somewhere.
    pub(crate) fn is_whole(&self, attempt: Attempt) -> bool {
        self.runs(attempt)
            .zip(0..)
            .take_while(|((name, _), run)| name.run == *run)
            .any(|((_, sealed), _)| *sealed)
    }

    /// Whether some server holds the attempt's seal.
    pub(crate) fn is_sealed(&self, attempt: Attempt) -> bool {
        self.runs(attempt).any(|(_, sealed)| *sealed)
    }

    fn runs(&self, attempt: Attempt) -> impl Iterator<Item = (&SliceName, &bool)> {
        let name = |run| SliceName { attempt, run };
        self.slices.range(name(0)..=name(u32::MAX))
    }

    /// The attempts of which any slice is held, in rising order.
    pub(crate) fn attempts(&self) -> Vec<Attempt> {
        let mut attempts: Vec<_> = self.slices.keys().map(|name| name.attempt).collect();
        attempts.dedup();
        attempts
    }
}
