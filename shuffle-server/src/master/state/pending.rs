//! The removals that a server with data to remove has not confirmed.
//!
//! A master keeps no log, so it hands this list to all servers, and they hand it back if it restarts.
//! By the time that the absent server returns, the app's id may be in use again. Each removal
//! therefore names a tick of that server's store, and is void if the app was written there since.

use std::collections::BTreeMap;
use std::time::Duration;

use faro_proto::AppId;
use faro_proto::wire::pb;

/// The list travels in heartbeats, so it is short. If a removal is dropped from it, the data stays
/// until its lease ends.
const MAX_REMOVALS: usize = 1024;
const KEEP_FOR: Duration = Duration::from_secs(24 * 3600);

/// The server, the app, and the shuffle unless the whole app is meant.
type Key = (u64, AppId, Option<u32>);

#[derive(Debug)]
struct Removal {
    mark: u64,
    tick: u64,
    deadline: Duration,
    /// The first revision of the list that has it.
    revision: u64,
}

#[derive(Debug)]
pub struct PendingRemovals {
    revision: u64,
    removals: BTreeMap<Key, Removal>,
}

impl PendingRemovals {
    /// `seed` keeps this master's revisions apart from those of an earlier one.
    pub fn new(seed: u64) -> Self {
        Self {
            revision: seed,
            removals: BTreeMap::new(),
        }
    }

    /// Adds a removal that this master has failed to deliver.
    pub fn add(&mut self, mut removal: pb::PendingRemoval, now: Duration) {
        removal.remaining_ms = KEEP_FOR.as_millis() as u64;
        self.insert(removal, now);
    }

    /// Takes back the list that a server has kept.
    pub fn restore(&mut self, kept: Vec<pb::PendingRemoval>, now: Duration) {
        for removal in kept.into_iter().take(MAX_REMOVALS) {
            self.insert(removal, now);
        }
    }

    fn insert(&mut self, removal: pb::PendingRemoval, now: Duration) {
        let Ok(app) = removal.app.parse::<AppId>() else {
            return;
        };
        let (server, mark, tick) = (removal.server_id, removal.mark, removal.tick);
        let covers = |shuffle, mark| {
            let known = self.removals.get(&(server, app.clone(), shuffle));
            known.is_some_and(|known| known.tick >= tick && known.mark >= mark)
        };
        if removal.remaining_ms == 0 || covers(None, 0) || covers(removal.shuffle, mark) {
            return;
        }
        if removal.shuffle.is_none() {
            self.retain(|key, _| (key.0, &key.1) != (server, &app));
        }
        self.revision = self.revision.wrapping_add(1);
        let deadline = now + Duration::from_millis(removal.remaining_ms).min(KEEP_FOR);
        self.removals.insert(
            (server, app, removal.shuffle),
            Removal {
                mark,
                tick,
                deadline,
                revision: self.revision,
            },
        );
        if self.removals.len() > MAX_REMOVALS {
            // A live driver repeats the removals of its shuffles, so those go first.
            let rank = |(key, removal): &(&Key, &Removal)| (key.2.is_none(), removal.deadline);
            let dropped = self.removals.iter().min_by_key(rank);
            if let Some(key) = dropped.map(|(key, _)| key.clone()) {
                self.removals.remove(&key);
            }
        }
        debug_assert!(self.removals.len() <= MAX_REMOVALS);
    }

    /// Whether `server` has missed the removal of a whole app.
    pub fn has_missed(&self, server: u64, app: &AppId) -> bool {
        self.removals.contains_key(&(server, app.clone(), None))
    }

    /// Drops the removals that `server` has been sent, since it reports this `revision` of the list.
    pub fn settle(&mut self, server: u64, revision: u64) {
        let newest = self.revision;
        let age = |revision: u64| newest.wrapping_sub(revision);
        self.retain(|(id, ..), removal| *id != server || age(revision) > age(removal.revision));
    }

    pub fn sweep(&mut self, now: Duration) {
        self.retain(|_, removal| now < removal.deadline);
    }

    /// The list, unless the server that reports has this `revision` of it.
    pub fn unless_known(&self, revision: u64, now: Duration) -> Option<pb::PendingRemovals> {
        let removals = self.removals.iter();
        let removals = removals.map(|((server, app, shuffle), removal)| pb::PendingRemoval {
            server_id: *server,
            app: app.as_str().to_owned(),
            shuffle: *shuffle,
            mark: removal.mark,
            tick: removal.tick,
            remaining_ms: removal.deadline.saturating_sub(now).as_millis() as u64,
        });
        (revision != self.revision).then(|| pb::PendingRemovals {
            revision: self.revision,
            removals: removals.collect(),
        })
    }

    fn retain(&mut self, keep: impl Fn(&Key, &Removal) -> bool) {
        let before = self.removals.len();
        self.removals.retain(|key, removal| keep(key, removal));
        if self.removals.len() != before {
            self.revision = self.revision.wrapping_add(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Duration = Duration::ZERO;

    fn removal(app: &str, shuffle: Option<u32>) -> pb::PendingRemoval {
        pb::PendingRemoval {
            server_id: 1,
            app: app.into(),
            shuffle,
            tick: 9,
            ..Default::default()
        }
    }

    fn listed(pending: &PendingRemovals) -> Vec<(String, Option<u32>)> {
        let removals = pending.unless_known(0, NOW).unwrap().removals.into_iter();
        removals.map(|it| (it.app, it.shuffle)).collect()
    }

    #[test]
    fn a_removal_stays_until_its_own_server_has_been_sent_it() {
        let mut pending = PendingRemovals::new(u64::MAX - 5);
        pending.add(removal("a", None), NOW);
        let sent = pending.unless_known(0, NOW).unwrap().revision;
        pending.add(removal("b", None), NOW);
        pending.settle(2, sent);
        pending.settle(1, 12_345);
        assert_eq!(listed(&pending).len(), 2);
        pending.settle(1, sent);
        assert_eq!(listed(&pending), [("b".into(), None)]);
    }

    #[test]
    fn a_list_that_comes_back_from_several_servers_changes_the_revision_once() {
        let mut before = PendingRemovals::new(1);
        before.add(removal("a", Some(3)), NOW);
        let kept = before.unless_known(0, NOW).unwrap().removals;
        let mut after = PendingRemovals::new(100);
        after.restore(kept.clone(), NOW);
        let revision = after.unless_known(0, NOW).unwrap().revision;
        after.restore(kept, NOW);
        assert_eq!(after.unless_known(revision, NOW), None);
        after.sweep(KEEP_FOR);
        assert_eq!(listed(&after), []);
    }

    #[test]
    fn removals_of_shuffles_give_way_to_those_of_apps() {
        let mut pending = PendingRemovals::new(1);
        pending.add(removal("a", Some(0)), NOW);
        pending.add(removal("a", None), NOW);
        assert_eq!(listed(&pending), [("a".into(), None)]);
        for shuffle in 0..2 * MAX_REMOVALS as u32 {
            pending.add(removal("b", Some(shuffle)), Duration::from_secs(1));
        }
        assert_eq!(listed(&pending).len(), MAX_REMOVALS);
        assert_eq!(listed(&pending)[0], ("a".into(), None));
    }
}
