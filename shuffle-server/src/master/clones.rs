//! Two live servers with one id, as a cloned disk or machine image makes them.
//!
//! Masters do not talk to each other, so the rule rests on what the two servers say of themselves:
//! the one that started first stays. The other is refused for as long as the first answers, and no
//! longer, because a server may also return at another address.

use faro_net::describe_briefly;
use faro_proto::wire::pb;
use tonic::Status;

use super::fanout::Fanout;
use super::state::{Process, SharedState};

/// Fails if an older process with the same id still answers.
pub async fn refuse_clone(
    state: &SharedState,
    fanout: &Fanout,
    report: &pb::Report,
) -> Result<(), Status> {
    let newcomer = Process::of(report);
    let older = state.lock().roster.older_namesake(&newcomer, state.now());
    let Some(older) = older else {
        return Ok(());
    };
    let asked = std::slice::from_ref(&older.server);
    let answers = fanout.ask(asked, describe_briefly).await;
    if !answers.iter().any(|answer| older.gave(answer, &newcomer)) {
        return Ok(());
    }
    let refusal = format!(
        "{} is running already, and the server at {} has a copy of its id, as from a cloned \
             disk or machine image",
        older.server, newcomer.server.address
    );
    tracing::warn!("{refusal}");
    Err(Status::already_exists(refusal))
}
