//! Tells servers that have gone silent from ones that are only slow.

use std::time::Duration;

use faro_net::OutgoingSlice;
use futures::future::join_all;
use tokio::time::{sleep, timeout};

use super::course::Course;
use crate::context::Context;

const SPAN: Duration = Duration::from_millis(2500);

/// Ends once too few servers show a sign of life to take `slice`. One that is busy with large uploads
/// may send nothing for long, so it is first asked a small question.
pub(super) async fn too_many_are_silent(context: &Context, course: &Course, slice: &OutgoingSlice) {
    let (calls, attempt) = (context.servers(), slice.info.name.attempt);
    let needed = usize::from(slice.spec.replicas);
    loop {
        sleep(SPAN).await;
        let servers = course.servers().clone();
        let lively = |span| (servers.iter().filter(|it| calls.has_answered(it, span))).count();
        if lively(SPAN) < needed {
            let ask = |server| calls.list(server, &slice.tile, attempt, attempt.map);
            let questions = servers.iter().map(|server| timeout(SPAN, ask(server)));
            join_all(questions).await;
            if lively(2 * SPAN) < needed {
                return;
            }
        }
    }
}
