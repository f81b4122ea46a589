//! One run of a server's process, and which of two started first.

use std::time::Duration;

use faro_proto::wire::pb;

/// Uptimes need no clocks that agree, but each master hears them with a delay of its own. Starts
/// closer than this are told apart by the servers' wall clocks, which all masters read alike.
const CLOSE: Duration = Duration::from_secs(5);

/// One run of a server's process.
#[derive(Debug, Clone)]
pub struct Process {
    pub server: pb::ServerRef,
    pub incarnation: u64,
    /// `None` for a server of release 0.1.0, which does not report when it started.
    pub start: Option<pb::Start>,
}

impl Process {
    pub fn of(report: &pb::Report) -> Self {
        let server = report.info.as_ref().map(pb::ServerInfo::reference);
        Self {
            server: server.unwrap_or_default(),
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
    pub fn gave(&self, answer: &pb::Description, newcomer: &Self) -> bool {
        let is_named =
            answer.info.as_ref().map(pb::ServerInfo::reference).as_ref() == Some(&self.server);
        match answer.incarnation {
            // Release 0.1.0 gives no incarnation. At a shared address, the answer could then be
            // the newcomer's own.
            0 => is_named && newcomer.server.address != self.server.address,
            incarnation => incarnation == self.incarnation,
        }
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
