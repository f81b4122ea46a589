//! When a server may delete an app. Deleting needs proof.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use faro_net::Masters;
use faro_proto::wire::pb::{self, verdict::Kind};
use tokio::time::Instant;

use crate::common::awake_clock::lease_from_ms;

/// How long after its deadline an app goes even if some master cannot confirm that.
const GRACE: Duration = Duration::from_secs(24 * 3600);

/// A master may have renewed the app since it gave an older verdict.
const VERDICT_LIFE: Duration = Duration::from_secs(3);

/// The masters as [`Lease::has_ended`] takes them.
pub async fn addresses_by_name(masters: &Masters) -> Vec<Vec<SocketAddr>> {
    let mut addresses = vec![Vec::new(); masters.names()];
    for link in masters.links().await {
        addresses[link.name].push(link.address);
    }
    addresses
}

/// One app's lease. Deadlines are on the server's awake clock; verdicts age in real time.
#[derive(Debug)]
pub struct Lease {
    pub length: Duration,
    deadline: Duration,
    /// The longest lease that a write has waited to see on disk. `length` may rise before that.
    pub admitted: Duration,
    /// What was last written to disk.
    pub stored: Option<faro_blockstore::Lease>,
    since: Instant,
    verdicts: HashMap<SocketAddr, (Kind, Instant)>,
}

impl Lease {
    pub fn new(length: Duration, deadline: Duration, since: Instant) -> Self {
        Self {
            length,
            deadline,
            admitted: Duration::ZERO,
            stored: None,
            since,
            verdicts: HashMap::new(),
        }
    }

    pub fn extend(&mut self, length: Duration, deadline: Duration) {
        self.length = self.length.max(length);
        self.deadline = self.deadline.max(deadline);
    }

    /// Notes a master's answer to a report built at `asked_at`.
    pub fn hear(
        &mut self,
        master: SocketAddr,
        verdict: &pb::Verdict,
        asked_at: Instant,
        now: Duration,
    ) {
        // An older report was about an earlier app of the same id.
        if asked_at < self.since {
            return;
        }
        if verdict.kind() == Kind::Live {
            let length = lease_from_ms(verdict.lease_ms);
            let remaining = Duration::from_millis(verdict.remaining_ms).min(length);
            self.extend(length, now + remaining);
        }
        self.verdicts
            .retain(|_, (_, at)| asked_at.saturating_duration_since(*at) < VERDICT_LIFE);
        self.verdicts.insert(master, (verdict.kind(), asked_at));
    }

    /// Whether the app is to be deleted. `masters` holds the addresses of each configured name.
    pub fn has_ended(&self, masters: &[Vec<SocketAddr>], now: Duration, instant: Instant) -> bool {
        let all_say = |kinds: &[Kind]| {
            let agrees = |master: &SocketAddr| {
                self.verdicts.get(master).is_some_and(|(kind, at)| {
                    kinds.contains(kind) && instant.saturating_duration_since(*at) < VERDICT_LIFE
                })
            };
            // A name with IPv4 and IPv6 addresses lists each of its masters twice.
            masters.iter().all(|addresses| {
                let (v4, v6): (Vec<_>, Vec<_>) = addresses.iter().partition(|it| it.is_ipv4());
                let confirms =
                    |family: &[SocketAddr]| !family.is_empty() && family.iter().all(agrees);
                confirms(&v4) || confirms(&v6)
            })
        };
        all_say(&[Kind::Removed])
            || (now >= self.deadline && all_say(&[Kind::Removed, Kind::Expired]))
            || now >= self.deadline + GRACE
    }

    pub fn remaining(&self, now: Duration) -> Duration {
        self.deadline.saturating_sub(now)
    }

    /// What to write to disk, if what is there has drifted too far.
    pub fn to_store(&self, now: Duration) -> Option<faro_blockstore::Lease> {
        let remaining = self.remaining(now);
        let drift = (self.length / 4).max(Duration::from_secs(30));
        let close = |stored: &faro_blockstore::Lease| {
            stored.length == self.length && stored.remaining.abs_diff(remaining) < drift
        };
        (!self.stored.as_ref().is_some_and(close)).then_some(faro_blockstore::Lease {
            length: self.length,
            remaining,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn secs(seconds: u64) -> Duration {
        Duration::from_secs(seconds)
    }

    fn masters() -> [Vec<SocketAddr>; 2] {
        [
            vec!["127.0.0.1:1".parse().unwrap(), "[::1]:1".parse().unwrap()],
            vec!["127.0.0.1:2".parse().unwrap()],
        ]
    }

    /// A lease that ends at 60 seconds, on which the two masters have just said `kinds`.
    fn lease(kinds: [Kind; 2], instant: Instant) -> Lease {
        let mut lease = Lease::new(secs(60), secs(60), instant);
        for (addresses, kind) in masters().iter().zip(kinds) {
            let verdict = pb::Verdict {
                kind: kind.into(),
                ..Default::default()
            };
            lease.hear(addresses[0], &verdict, instant, secs(0));
        }
        lease
    }

    #[test]
    fn an_app_ends_only_after_its_deadline_and_on_every_masters_word() {
        let instant = Instant::now();
        let expired = lease([Kind::Expired; 2], instant);
        assert!(!expired.has_ended(&masters(), secs(59), instant));
        assert!(expired.has_ended(&masters(), secs(60), instant));
        assert!(!lease([Kind::Expired, Kind::Unsure], instant).has_ended(
            &masters(),
            secs(999),
            instant
        ));
    }

    #[test]
    fn an_old_verdict_or_a_name_that_does_not_resolve_is_no_proof() {
        let instant = Instant::now();
        let expired = lease([Kind::Expired; 2], instant);
        assert!(!expired.has_ended(&masters(), secs(999), instant + VERDICT_LIFE));
        assert!(!expired.has_ended(&[masters()[0].clone(), Vec::new()], secs(999), instant));
    }

    #[test]
    fn an_app_ends_without_proof_a_day_after_its_deadline() {
        let instant = Instant::now();
        let unsure = lease([Kind::Unsure; 2], instant);
        assert!(!unsure.has_ended(&masters(), secs(59) + GRACE, instant));
        assert!(unsure.has_ended(&masters(), secs(60) + GRACE, instant));
    }

    #[test]
    fn a_removal_needs_no_deadline_but_does_need_every_master() {
        let instant = Instant::now();
        assert!(lease([Kind::Removed; 2], instant).has_ended(&masters(), secs(1), instant));
        assert!(!lease([Kind::Removed, Kind::Expired], instant).has_ended(
            &masters(),
            secs(1),
            instant
        ));
    }
}
