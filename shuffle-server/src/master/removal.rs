//! Takes a removal to the servers, and sees to it that those which are away will hear of it.

use faro_proto::AppId;
use faro_proto::wire::pb;
use tonic::{Response, Status};

use super::bucket;
use super::fanout::{ANSWER_WITHIN, Fanout, Server};
use super::state::SharedState;

/// How many servers learn of a missed removal before its caller is answered. The others learn of it
/// with their next heartbeats.
const WITNESSES: usize = 3;

/// Removes an app, or one of its shuffles up to a mark, by making `call` to every live server. It
/// goes to those that hold nothing too, since a straggler may be about to write to any.
pub async fn remove_everywhere<F>(
    state: &SharedState,
    fanout: &Fanout,
    app: &AppId,
    (shuffle, mark): (Option<u32>, u64),
    call: impl Fn(Server) -> F,
) where
    F: Future<Output = Result<Response<pb::Empty>, Status>>,
{
    let mut missed = state.lock().removals_for_holders(app, shuffle, mark);
    let servers = state.live_servers();
    let answers = fanout.ask_within(ANSWER_WITHIN, &servers, call).await;
    let mut confirmed = Vec::from_iter(answers.into_iter().map(|(server, _)| server.clone()));
    missed.retain(|removal| confirmed.iter().all(|done| done.id != removal.server_id));
    confirmed.truncate(if missed.is_empty() { 0 } else { WITNESSES });
    for removal in missed {
        state.lock().pending.add(removal, state.now());
    }
    let report_now = |mut server: Server| async move { server.report_now(pb::Empty {}).await };
    let app = app.as_str().to_owned();
    let purging = pb::Purging { app, shuffle, mark };
    let purged = bucket::purge(state, fanout, &purging);
    tokio::join!(fanout.ask(&confirmed, report_now), purged);
}
