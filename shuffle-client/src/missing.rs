//! Finds the finished attempts that can no longer be read whole.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use faro_proto::wire::pb::{self, incident::Kind};
use faro_proto::{Attempt, StorageLevel};

use crate::ShuffleHandle;
use crate::blame::Candidates;
use crate::context::Context;
use crate::each_tile::in_each_tile;
use crate::handle::Route;
use crate::listings::Listings;

/// Those of `attempts` that are not whole in some range.
pub(crate) async fn missing(
    context: &Context,
    shuffle: &ShuffleHandle,
    attempts: &[Attempt],
) -> Vec<Attempt> {
    let visit = |route, attempts| missing_in(context, shuffle, route, attempts);
    let mut by_server = BTreeMap::<u64, (_, BTreeSet<Attempt>)>::new();
    let mut missing = BTreeSet::new();
    for loss in in_each_tile(shuffle, attempts, visit)
        .await
        .into_iter()
        .flatten()
    {
        for server in loss.servers {
            let (_, lost) = by_server
                .entry(server.id)
                .or_insert((server, BTreeSet::new()));
            lost.extend(&loss.attempts);
        }
        missing.extend(loss.attempts);
    }
    for (server, lost) in by_server.into_values() {
        let incident = pb::Incident {
            server: Some(server),
            shuffle: Some(shuffle.shuffle().0),
            count: lost.len() as u64,
            ..pb::Incident::new(Kind::LostMaps, context.host.unix_time())
        };
        context.reports.add(shuffle.app(), incident.into());
    }
    missing.into_iter().collect()
}

/// What one tile lacks, and the servers that most likely had it.
struct Loss {
    attempts: Vec<Attempt>,
    servers: Vec<pb::ServerRef>,
}

/// Names an attempt only if nobody may yet turn out to hold it, since the engine will recompute it.
async fn missing_in(
    context: &Context,
    shuffle: &ShuffleHandle,
    route: Route,
    attempts: Arc<[Attempt]>,
) -> Option<Loss> {
    let (&first, last) = attempts.iter().min().zip(attempts.iter().max())?;
    let mut listings = Listings::new(context, route.tile.clone(), first, last.map);
    let replicas = route.replicas().to_vec();
    listings.ask(replicas.clone()).await;
    if attempts.iter().all(|&attempt| listings.is_whole(attempt)) {
        return None;
    }
    let restarting = listings.ask_everywhere(&route, replicas).await;
    if !restarting.is_empty() || listings.pending {
        return None;
    }
    if attempts.iter().all(|&attempt| listings.is_whole(attempt)) {
        return None;
    }
    let failed_holders = listings.silent();
    // A master that is new or away cannot name the servers that writers have moved to.
    let others = shuffle.stand_ins(&route);
    let ids = Vec::from_iter(others.iter().map(|server| server.id));
    let locations = context.locate(&route.tile, ids.clone(), false).await;
    if route.spec.level != StorageLevel::MemoryOnly
        && context.may_have_missed_stops(&locations)
        && ids.iter().any(|&id| locations.server(id).is_none())
    {
        return None;
    }
    let is_suspect = |server: &_| context.servers().is_suspect(server);
    let (suspects, sound): (Vec<_>, _) = others.into_iter().partition(is_suspect);
    listings.ask(sound).await;
    if listings.was_turned_away() {
        return None;
    }
    let is_missing = |&attempt: &Attempt| !listings.is_whole(attempt);
    let attempts = Vec::from_iter(attempts.iter().copied().filter(is_missing));
    // A suspect is not asked, because it has failed this client a moment ago.
    let mut failed_stand_ins = [suspects, listings.silent()].concat();
    failed_stand_ins.retain(|server| listings.answers.iter().all(|(it, _)| it.id != server.id));
    let candidates = Candidates {
        holders: route.replicas().to_vec(),
        failed_holders,
        failed_stand_ins,
    };
    let servers = candidates.blame(&locations, |server| server.id);
    (!attempts.is_empty()).then_some(Loss { attempts, servers })
}
