//! Removes attempts that no reader will ever name, ahead of their shuffle.

use std::collections::BTreeSet;
use std::sync::Arc;

use faro_proto::Attempt;
use faro_proto::wire::pb;

use crate::ShuffleHandle;
use crate::context::Context;
use crate::each_tile::in_each_tile;
use crate::handle::Route;
use crate::listings::Listings;

/// It tries each server once. What that misses goes with the shuffle.
pub(crate) async fn discard(context: &Context, shuffle: &ShuffleHandle, attempts: &[Attempt]) {
    let visit = |route, attempts| discard_in(context, shuffle, route, attempts);
    in_each_tile(shuffle, attempts, visit).await;
}

/// Most ended attempts have stored nothing, and a removal costs a sync. So servers are asked first.
async fn discard_in(
    context: &Context,
    shuffle: &ShuffleHandle,
    route: Route,
    attempts: Arc<[Attempt]>,
) {
    let attempts = BTreeSet::from_iter(attempts.iter().copied());
    let (Some(&first), Some(last)) = (attempts.first(), attempts.last()) else {
        return;
    };
    let (tile, calls) = (&route.tile, context.servers());
    let locations = context.locate(tile, Vec::new(), false).await;
    // The masters may not have heard yet of a server that stood in.
    let mut servers = [route.replicas(), &shuffle.stand_ins(&route)].concat();
    servers.retain(|server| !calls.is_suspect(server));
    servers.splice(..0, locations.holders(tile).map(pb::ServerInfo::reference));
    let mut listings = Listings::new(context, tile.clone(), first, last.map);
    listings.ask(servers).await;
    for (server, inventory) in &listings.answers {
        let held = BTreeSet::from_iter(inventory.slices.iter().map(|slice| slice.name.attempt));
        let remove = |&attempt| async move {
            if let Err(failure) = calls
                .remove_attempt(server, tile, route.spec, attempt)
                .await
            {
                tracing::debug!("{server} keeps {attempt} of {tile}: {}", failure.message);
            }
        };
        futures::future::join_all(held.intersection(&attempts).map(remove)).await;
    }
}
