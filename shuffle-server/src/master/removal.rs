//! Takes a removal to the servers, and sees to it that those which are away will hear of it.

use std::sync::Arc;

use faro_proto::AppId;
use faro_proto::wire::pb;
use tonic::{Response, Status};

use super::bucket::BucketAgent;
use super::fanout::{Fanout, Server};
use super::state::SharedState;

/// How many servers learn of a missed removal before its caller is answered. The others learn of it
/// with their next heartbeats.
const WITNESSES: usize = 3;

pub struct Remover {
    pub state: Arc<SharedState>,
    pub fanout: Arc<Fanout>,
    pub bucket: Arc<BucketAgent>,
}

impl Remover {
    /// Removes an app, or one of its shuffles up to a mark, by making `call` to every live server.
    /// Not only to the holders: a straggler may be about to write to any.
    pub async fn remove_everywhere<F>(
        &self,
        app: &AppId,
        (shuffle, mark): (Option<u32>, u64),
        call: impl Fn(Server) -> F,
    ) where
        F: Future<Output = Result<Response<pb::Empty>, Status>>,
    {
        let mut missed = self.state.lock().removals_for_holders(app, shuffle, mark);
        let mut confirmed = self.fanout.tell(&self.state.live_servers(), call).await;
        missed.retain(|removal| confirmed.iter().all(|done| done.id != removal.server_id));
        confirmed.truncate(if missed.is_empty() { 0 } else { WITNESSES });
        for removal in missed {
            self.state.lock().pending.add(removal, self.state.now());
        }
        let report_now = |mut server: Server| async move { server.report_now(pb::Empty {}).await };
        tokio::join!(
            self.fanout.tell(&confirmed, report_now),
            self.bucket.purge(app, shuffle, mark)
        );
    }
}
