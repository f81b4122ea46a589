//! Finds the finished attempts that can no longer be read whole.

use std::sync::Arc;

use faro_proto::{Attempt, StorageLevel};

use crate::ShuffleHandle;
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
    let mut missing = in_each_tile(shuffle, attempts, visit).await.concat();
    missing.sort();
    missing.dedup();
    missing
}

/// Names an attempt only if nobody may yet turn out to hold it, since the engine will recompute it.
async fn missing_in(
    context: &Context,
    shuffle: &ShuffleHandle,
    route: Route,
    attempts: Arc<[Attempt]>,
) -> Vec<Attempt> {
    let (Some(&first), Some(last)) = (attempts.iter().min(), attempts.iter().max()) else {
        return Vec::new();
    };
    let mut listings = Listings::new(context, route.tile.clone(), first, last.map);
    let replicas = route.replicas().to_vec();
    listings.ask(replicas.clone()).await;
    if attempts.iter().all(|&attempt| listings.is_whole(attempt)) {
        return Vec::new();
    }
    let restarting = listings.ask_everywhere(&route, replicas).await;
    if !restarting.is_empty() || listings.pending {
        return Vec::new();
    }
    if attempts.iter().all(|&attempt| listings.is_whole(attempt)) {
        return Vec::new();
    }
    // A master that is new or away cannot name the servers that writers have moved to.
    let mut others = shuffle.stand_ins(&route);
    let ids = Vec::from_iter(others.iter().map(|server| server.id));
    let locations = context.locate(&route.tile, ids.clone(), false).await;
    if route.spec.level != StorageLevel::MemoryOnly
        && context.may_have_missed_stops(&locations)
        && ids.iter().any(|&id| locations.server(id).is_none())
    {
        return Vec::new();
    }
    others.retain(|server| !context.servers().is_suspect(server));
    listings.ask(others).await;
    if listings.was_turned_away() {
        return Vec::new();
    }
    let is_missing = |&attempt: &Attempt| !listings.is_whole(attempt);
    attempts.iter().copied().filter(is_missing).collect()
}
