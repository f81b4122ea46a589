//! A master's part in the object store. It never goes there itself, and needs no credential: it has
//! a server do so.

use std::time::Duration;

use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId};

use super::fanout::{Fanout, Server};
use super::state::SharedState;
use crate::common::placement;

/// How long a look in the bucket may take. It is short, since the same call to the master goes on to
/// ask all servers for their tiles.
const ATTACH_WITHIN: Duration = Duration::from_millis(900);

/// What has come of a look in the object store.
pub enum Attached {
    /// The cluster has none.
    Nothing,
    /// This server now serves all that is there.
    On(u64),
    /// No server could look in time.
    Unknown,
}

/// Has one server attach a group's segments. Every master picks the same server, so readers share
/// its caches. A server that does not finish in time keeps at it.
pub async fn attach(
    state: &SharedState,
    fanout: &Fanout,
    app: &AppId,
    shuffle: ShuffleId,
    group: Option<u32>,
) -> Attached {
    let Some(mut sites) = state.lock().roster.object_store_users(state.now()) else {
        return Attached::Nothing;
    };
    placement::rank(&mut sites, app, shuffle, group.unwrap_or(0));
    let chosen = sites.into_iter().next().map(|site| site.server);
    let group = &pb::GroupRef {
        app: app.as_str().to_owned(),
        shuffle: shuffle.0,
        group,
    };
    let ask = |mut server: Server| async move { server.attach(group.clone()).await };
    let answers = fanout.ask_within(ATTACH_WITHIN, chosen.as_slice(), ask);
    match answers.await.first() {
        Some((server, _)) => Attached::On(server.id),
        None => Attached::Unknown,
    }
}

/// Has the keeper delete an app, or a shuffle up to a mark. If that fails, the keeper's regular
/// clean-up deletes it later.
pub async fn purge(state: &SharedState, fanout: &Fanout, purging: &pb::Purging) {
    let ask = |mut server: Server| async move { server.purge(purging.clone()).await };
    fanout.ask(keeper(state).as_slice(), ask).await;
}

/// Whether the object store is known to have nothing of an app.
pub async fn is_purged(state: &SharedState, fanout: &Fanout, app: &AppId) -> bool {
    let Some(keeper) = keeper(state) else {
        return true;
    };
    let ask = |mut server: Server| async move {
        let app = app.as_str().to_owned();
        server.check_purged(pb::AppRef { app }).await
    };
    let answers = fanout.ask(&[keeper], ask).await;
    answers.iter().any(|answer| answer.purged)
}

fn keeper(state: &SharedState) -> Option<pb::ServerRef> {
    state.lock().roster.keeper(state.now()).cloned()
}
