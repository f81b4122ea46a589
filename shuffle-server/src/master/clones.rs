//! Two live servers with one id, as a cloned disk or machine image makes them.
//!
//! Masters do not talk to each other, so the rule rests on what the two servers say of themselves:
//! the one that started first stays. The other is refused for as long as the first answers, and no
//! longer, because a server may also return at another address.

use std::time::Duration;

use faro_proto::wire::pb;
use tonic::Status;

use super::Master;
use super::fanout::Server;

/// Uptimes need no clocks that agree, but each master hears them with a delay of its own. Starts
/// closer than this are told apart by the servers' wall clocks, which all masters read alike.
const CLOSE: Duration = Duration::from_secs(5);

/// One run of a server's process.
#[derive(Debug, Clone)]
pub struct Process {
    pub server: pb::ServerRef,
    pub incarnation: u64,
    /// Release 0.1.0 does not say.
    pub start: Option<pb::Start>,
}

impl Process {
    pub fn of(report: &pb::Report) -> Self {
        Self {
            server: report
                .info
                .as_ref()
                .map(pb::ServerInfo::reference)
                .unwrap_or_default(),
            incarnation: report.incarnation,
            start: report.start,
        }
    }

    /// Whether it started before `known`, which reported `silence` ago.
    pub fn is_older_than(&self, known: &Self, silence: Duration) -> bool {
        let (Some(own), Some(other)) = (self.start, known.start) else {
            return false;
        };
        let uptime = Duration::from_millis(own.uptime_ms);
        let other_uptime = Duration::from_millis(other.uptime_ms) + silence;
        match uptime.abs_diff(other_uptime) > CLOSE {
            true => uptime > other_uptime,
            false => (own.time_us, self.incarnation) < (other.time_us, known.incarnation),
        }
    }

    /// Whether `answer`, which came from its address, came from this very process.
    fn gave(&self, answer: &pb::Description, newcomer: &Self) -> bool {
        let is_named =
            answer.info.as_ref().map(pb::ServerInfo::reference).as_ref() == Some(&self.server);
        match answer.incarnation {
            // Release 0.1.0 does not say, and the newcomer could be the one that answered.
            0 => is_named && newcomer.server.address != self.server.address,
            incarnation => incarnation == self.incarnation,
        }
    }
}

impl Master {
    /// Fails if an older process with the same id still answers.
    pub(super) async fn refuse_clone(&self, report: &pb::Report) -> Result<(), Status> {
        let newcomer = Process::of(report);
        let older = (self.state.lock().roster).older_namesake(&newcomer, self.clock.now());
        let Some(older) = older else {
            return Ok(());
        };
        let describe = |mut server: Server| async move { server.describe(pb::Empty {}).await };
        let asked = std::slice::from_ref(&older.server);
        let answers = self.fanout.ask(asked, describe).await;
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
}

#[cfg(test)]
mod tests {
    use super::*;

    fn process(incarnation: u64, uptime_ms: u64, time_us: u64) -> Process {
        Process {
            server: pb::ServerRef::default(),
            incarnation,
            start: Some(pb::Start { uptime_ms, time_us }),
        }
    }

    #[test]
    fn the_same_process_is_the_older_whichever_is_heard_first() {
        let delay = Duration::from_millis(900);
        for (older, younger) in [
            // The clone's wall clock is far behind.
            (process(2, 60_000, 900), process(1, 100, 5)),
            // Both have just started.
            (process(2, 100, 5), process(1, 120, 6)),
            (process(1, 100, 5), process(2, 100, 5)),
        ] {
            assert!(older.is_older_than(&younger, delay));
            assert!(!younger.is_older_than(&older, delay));
        }
    }
}
