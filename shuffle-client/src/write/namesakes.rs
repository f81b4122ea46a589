//! Looks for slices that already have the names which an attempt is about to use.

use std::time::Duration;

use faro_net::OutgoingSlice;
use faro_proto::wire::pb::{self, ServerState};
use faro_proto::{Attempt, ShuffleId, SliceInfo};
use futures::future::join_all;
use tokio::time::timeout;

use crate::context::Context;
use crate::handle::Route;
use crate::{Error, Result};

/// A writer looks just when some server has failed it, so it cannot wait for all to answer.
const ANSWER_WITHIN: Duration = Duration::from_secs(2);

/// It waits even less for a server that it is leaving for being slow.
const LAGGARD_WITHIN: Duration = Duration::from_millis(250);

/// The attempt's slices in one tile, each with a server that holds it.
#[derive(Default)]
pub(super) struct Namesakes(Vec<(pb::ServerRef, SliceInfo)>);

impl Namesakes {
    /// Asks the plan's servers and the holders that a master knows, unless they are silent.
    pub(super) async fn find(context: &Context, route: &Route, attempt: Attempt) -> Self {
        // The attempt ids of named blocks are random, so no other put has the same one.
        if route.tile.shuffle == ShuffleId::NAMED_BLOCKS {
            return Self::default();
        }
        let planned = route.servers.iter().map(|server| server.id).collect();
        let locating = context.locate(&route.tile, planned, false);
        let locations = timeout(ANSWER_WITHIN, locating).await.unwrap_or_default();
        let calls = context.servers();
        let holders = locations.holders(&route.tile);
        let mut servers: Vec<_> = holders.map(pb::ServerInfo::reference).collect();
        for planned in &route.servers {
            if servers.iter().all(|holder| holder.id != planned.id) {
                servers.push(planned.clone());
            }
        }
        servers.retain(|server| {
            let state = locations.server(server.id).map(pb::ServerInfo::state);
            !matches!(state, Some(ServerState::Down | ServerState::Restarting))
                && !calls.is_suspect(server)
        });
        let lists = servers.iter().map(async |server| {
            let listing = calls.list(server, &route.tile, attempt, attempt.map);
            let limit = match calls.pace(server).is_resting() {
                true => LAGGARD_WITHIN,
                false => ANSWER_WITHIN,
            };
            let held = timeout(limit, listing).await;
            // Suspecting a server that is merely busy would move its maps to others.
            if held.is_err() && !calls.has_answered(server, limit) {
                calls.suspect(server);
            }
            let slices = held.into_iter().flatten().flat_map(|held| held.slices);
            let own = slices.filter(|slice| slice.name.attempt == attempt);
            Vec::from_iter(own.map(|slice| (server.clone(), slice)))
        });
        Self(join_all(lists).await.concat())
    }

    /// Fails if other bytes have the slice's name.
    pub(super) fn check(&self, slice: &OutgoingSlice) -> Result<()> {
        let name = slice.info.name;
        let differs = |(_, held): &&(_, SliceInfo)| held.name == name && *held != slice.info;
        match self.0.iter().find(differs) {
            None => Ok(()),
            Some((holder, _)) => Err(Error::refused(format!(
                "run {} of {} in {} is already stored on {holder}, with other content",
                name.run, name.attempt, slice.tile
            ))),
        }
    }
}
