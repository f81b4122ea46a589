//! Finds out which slices of a tile exist, by asking the servers that may hold it.

use std::collections::BTreeMap;

use faro_net::Inventory;
use faro_proto::wire::pb::{self, failure::Code};
use faro_proto::{Attempt, SliceName, StorageLevel, TileId};
use futures::StreamExt;
use futures::future::join_all;

use crate::ShuffleHandle;
use crate::context::Context;
use crate::handle::Route;

const TILES_AT_ONCE: usize = 32;

/// What several servers hold of one tile, for the attempts from `first` to those of `last_map`.
#[derive(Debug)]
pub(crate) struct Survey<'a> {
    context: &'a Context,
    tile: TileId,
    first: Attempt,
    last_map: u32,
    /// Every slice that some server holds, and whether it is a seal.
    slices: BTreeMap<SliceName, bool>,
    pub(crate) answers: Vec<(pb::ServerRef, Inventory)>,
    pub(crate) failures: Vec<(pb::ServerRef, pb::Failure)>,
    /// The object store may have more.
    pending: bool,
}

impl<'a> Survey<'a> {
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
        let lists = servers.iter().map(|server| {
            self.context
                .servers()
                .list(server, &self.tile, self.first, self.last_map)
        });
        for (server, list) in servers.iter().zip(join_all(lists).await) {
            self.failures.retain(|(asked, _)| asked.id != server.id);
            match list {
                Ok(inventory) => {
                    self.slices.extend(
                        inventory
                            .slices
                            .iter()
                            .map(|slice| (slice.name, slice.sealed)),
                    );
                    self.answers.push((server.clone(), inventory));
                }
                Err(failure) => self.failures.push((server.clone(), failure)),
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
        let locations = self
            .context
            .cluster
            .locate(&self.tile, ids, true)
            .await
            .unwrap_or_default();
        let mut everywhere: Vec<_> = locations
            .holders(&self.tile)
            .map(pb::ServerInfo::reference)
            .collect();
        everywhere.extend(servers.into_iter().map(|server| {
            locations
                .server(server.id)
                .map_or(server, pb::ServerInfo::reference)
        }));
        self.pending = locations.pending;
        // Since it was asked, a server may have come back, or attached from the object store.
        self.answers.clear();
        self.failures.clear();
        self.ask(everywhere).await;
        if self.failures.is_empty() || route.spec.level == StorageLevel::MemoryOnly {
            return Vec::new();
        }
        // Or it may have left since the master answered.
        let silent: Vec<_> = self.failures.iter().map(|(server, _)| server.id).collect();
        let later = self
            .context
            .cluster
            .locate(&self.tile, silent.clone(), false)
            .await
            .unwrap_or_default();
        let restarting = |id: &u64| {
            [&locations, &later].iter().any(|at| {
                at.server(*id)
                    .is_some_and(|info| self.context.config.awaits_restart(info))
            })
        };
        silent.into_iter().filter(restarting).collect()
    }

    /// Whether a server that is alive has not said what it holds.
    fn was_turned_away(&self) -> bool {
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

/// Those of `attempts` that are not whole in some range.
pub(crate) async fn missing(
    context: &Context,
    shuffle: &ShuffleHandle,
    attempts: &[Attempt],
) -> Vec<Attempt> {
    let mut groups: BTreeMap<u32, Vec<Attempt>> = BTreeMap::new();
    for &attempt in attempts {
        groups
            .entry(shuffle.group_of(attempt.map))
            .or_default()
            .push(attempt);
    }
    let mut tiles = Vec::new();
    for (&group, attempts) in &groups {
        tiles.extend(
            (0..shuffle.ranges().count())
                .map(|range| missing_in(context, shuffle.route(group, range), attempts)),
        );
    }
    let mut missing = futures::stream::iter(tiles)
        .buffer_unordered(TILES_AT_ONCE)
        .concat()
        .await;
    missing.sort();
    missing.dedup();
    missing
}

async fn missing_in(context: &Context, route: Route, attempts: &[Attempt]) -> Vec<Attempt> {
    let (Some(&first), Some(last)) = (attempts.iter().min(), attempts.iter().max()) else {
        return Vec::new();
    };
    let mut survey = Survey::new(context, route.tile.clone(), first, last.map);
    survey.ask(route.replicas().to_vec()).await;
    if attempts.iter().all(|&attempt| survey.is_whole(attempt))
        || !survey
            .ask_everywhere(&route, route.replicas().to_vec())
            .await
            .is_empty()
        || survey.pending
    {
        return Vec::new();
    }
    // With no master to name the holders, the fallbacks are the only other place to look.
    survey
        .ask(
            route
                .servers
                .iter()
                .filter(|server| !context.servers().is_suspect(server))
                .cloned()
                .collect(),
        )
        .await;
    if survey.was_turned_away() {
        return Vec::new();
    }
    attempts
        .iter()
        .copied()
        .filter(|&attempt| !survey.is_whole(attempt))
        .collect()
}
