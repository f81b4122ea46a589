//! A master's part in the object store. It never goes there itself, and needs no credential: it has
//! a server do so.

use std::sync::Arc;

use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId};

use super::fanout::{Fanout, Server};
use super::state::SharedState;
use crate::common::placement;

/// What has come of a look in the object store.
pub enum Attached {
    /// The cluster has none.
    Nothing,
    /// This server now serves all that is there.
    On(u64),
    /// No server could look in time.
    Unknown,
}

pub struct BucketAgent {
    pub state: Arc<SharedState>,
    pub fanout: Arc<Fanout>,
}

impl BucketAgent {
    /// Has one server attach a group's segments. Every master picks the same server, so readers share
    /// its caches.
    pub async fn attach(&self, app: &AppId, shuffle: ShuffleId, group: Option<u32>) -> Attached {
        let Some(mut sites) = self
            .state
            .lock()
            .roster
            .object_store_users(self.state.now())
        else {
            return Attached::Nothing;
        };
        placement::rank(&mut sites, app, shuffle, group.unwrap_or(0));
        let group = pb::GroupRef {
            app: app.as_str().to_owned(),
            shuffle: shuffle.0,
            group,
        };
        match sites.into_iter().next() {
            Some(site) if self.fanout.attach(site.server.clone(), &group).await => {
                Attached::On(site.server.id)
            }
            _ => Attached::Unknown,
        }
    }

    /// Has the keeper delete an app, or a shuffle up to a mark. If that fails, the keeper's own rounds
    /// make up for it.
    pub async fn purge(&self, app: &AppId, shuffle: Option<u32>, mark: u64) {
        let purging = &pb::Purging {
            app: app.as_str().to_owned(),
            shuffle,
            mark,
        };
        let ask = |mut server: Server| async move { server.purge(purging.clone()).await };
        self.fanout.ask(self.keeper().as_slice(), ask).await;
    }

    /// Whether the object store is known to have nothing of an app.
    pub async fn is_purged(&self, app: &AppId) -> bool {
        let Some(keeper) = self.keeper() else {
            return true;
        };
        let ask = |mut server: Server| async move {
            let app = app.as_str().to_owned();
            server.check_purged(pb::AppRef { app }).await
        };
        let answers = self.fanout.ask(&[keeper], ask).await;
        answers.iter().any(|answer| answer.purged)
    }

    fn keeper(&self) -> Option<pb::ServerRef> {
        self.state.lock().roster.keeper(self.state.now()).cloned()
    }
}
