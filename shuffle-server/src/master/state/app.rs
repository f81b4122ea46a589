//! What a master knows of one app: its lease, its removals, and who holds its tiles.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::time::Duration;

use faro_proto::limits::MAX_REMOVALS;
use faro_proto::wire::pb::{self, verdict::Kind};
use faro_proto::{ShuffleId, TileId};

/// How long an app that holds nothing is remembered after its lease or its removal, so that
/// "removed" can still be told from "unknown".
const REMEMBER_FOR: Duration = Duration::from_secs(600);

/// A shuffle's tiles, by group and range.
pub type Tiles = BTreeMap<(u32, u32), (pb::Spec, Vec<u64>)>;

#[derive(Debug, Default)]
pub struct App {
    /// Zero until a renewal or a report gives it.
    pub lease: Duration,
    /// Set only by renewals that this master has seen itself.
    deadline: Option<Duration>,
    mentioned_at: Duration,
    pub removed: bool,
    /// The servers that are known to have missed a removal of an app with this id.
    pub missed_removal: BTreeSet<u64>,
    /// What its driver asks of servers. Repairs and drains keep to it too.
    pub labels: HashMap<String, String>,
    /// Those of the servers that it wants used first.
    pub preferred_labels: HashMap<String, String>,
    marks: HashMap<ShuffleId, u64>,
    marks_by_age: VecDeque<ShuffleId>,
    pub shuffles: HashMap<ShuffleId, Tiles>,
}

impl App {
    pub fn mention(&mut self, now: Duration) {
        self.mentioned_at = now;
    }

    /// A shorter lease never cuts a longer one short.
    pub fn renew(&mut self, lease: Duration, now: Duration) {
        self.lease = self.lease.max(lease);
        self.deadline = self.deadline.max(Some(now + lease));
    }

    pub fn remove(&mut self) {
        *self = Self {
            removed: true,
            shuffles: std::mem::take(&mut self.shuffles),
            mentioned_at: self.mentioned_at,
            ..Self::default()
        };
    }

    pub fn remaining(&self, now: Duration) -> Duration {
        self.deadline.unwrap_or_default().saturating_sub(now)
    }

    /// `now` is also how long this master has been up. Until that is a whole lease, the app may
    /// have renewed just before it started.
    pub fn verdict(&self, now: Duration) -> pb::Verdict {
        let remaining = self.remaining(now);
        let kind = if self.removed {
            Kind::Removed
        } else if !remaining.is_zero() {
            Kind::Live
        } else if now >= self.lease {
            Kind::Expired
        } else {
            Kind::Unsure
        };
        pb::Verdict {
            kind: kind.into(),
            lease_ms: self.lease.as_millis() as u64,
            remaining_ms: remaining.as_millis() as u64,
        }
    }

    /// What the app's record says of it. Unlike the verdict, this makes no server delete anything,
    /// so it needs no proof that the app's id has not been used again.
    pub fn standing(&self, now: Duration) -> Kind {
        match self.is_leftover() {
            true => Kind::Removed,
            false => self.verdict(now).kind(),
        }
    }

    /// Whether this master knows the app only from servers that have missed its removal.
    fn is_leftover(&self) -> bool {
        self.deadline.is_none()
            && !self.missed_removal.is_empty()
            && self.all_holders().is_subset(&self.missed_removal)
    }

    /// Whether this master has seen its lease renewed, and then run out.
    pub fn has_lapsed(&self, now: Duration) -> bool {
        self.deadline.is_some_and(|deadline| deadline < now)
    }

    /// For how long this master will still keep the app, unless it is renewed.
    pub fn lease_left(&self, now: Duration) -> Duration {
        match self.verdict(now).kind() {
            Kind::Unsure => self.lease.saturating_sub(now),
            _ => self.remaining(now),
        }
    }

    pub fn can_be_forgotten(&self, now: Duration) -> bool {
        self.shuffles.is_empty()
            && now > self.mentioned_at.max(self.deadline.unwrap_or_default()) + REMEMBER_FOR
    }

    pub fn mark(&self, shuffle: ShuffleId) -> Option<u64> {
        self.marks.get(&shuffle).copied()
    }

    pub fn raise_mark(&mut self, shuffle: ShuffleId, mark: u64) {
        if !self.marks.contains_key(&shuffle) {
            self.marks_by_age.push_back(shuffle);
        }
        let highest = self.marks.entry(shuffle).or_default();
        *highest = mark.max(*highest);
        if self.marks.len() > MAX_REMOVALS
            && let Some(oldest) = self.marks_by_age.pop_front()
        {
            self.marks.remove(&oldest);
        }
    }

    pub fn drop_marks(&mut self) {
        self.marks.clear();
        self.marks_by_age.clear();
    }

    pub fn holders(&self, shuffle: ShuffleId) -> impl Iterator<Item = u64> {
        self.shuffles
            .get(&shuffle)
            .into_iter()
            .flat_map(Tiles::values)
            .flat_map(|(_, holders)| holders)
            .copied()
    }

    pub fn all_holders(&self) -> BTreeSet<u64> {
        self.shuffles
            .keys()
            .flat_map(|&shuffle| self.holders(shuffle))
            .collect()
    }

    pub fn drop_holder(&mut self, tile: &TileId, server: u64) {
        let place = (tile.group, tile.range);
        let Some(tiles) = self.shuffles.get_mut(&tile.shuffle) else {
            return;
        };
        let Some((_, holders)) = tiles.get_mut(&place) else {
            return;
        };
        holders.retain(|&holder| holder != server);
        if holders.is_empty() {
            tiles.remove(&place);
        }
        if tiles.is_empty() {
            self.shuffles.remove(&tile.shuffle);
        }
    }

    /// The holders of a tile, if it is meant to have several.
    pub fn replicas_of(&self, tile: &TileId) -> &[u64] {
        let tiles = self.shuffles.get(&tile.shuffle);
        match tiles.and_then(|tiles| tiles.get(&(tile.group, tile.range))) {
            Some((spec, holders)) if spec.replicas > 1 => holders,
            _ => &[],
        }
    }
}

pub fn add_holder(tiles: &mut Tiles, tile: &TileId, spec: pb::Spec, server: u64) {
    let (_, holders) = tiles
        .entry((tile.group, tile.range))
        .or_insert((spec, Vec::new()));
    if !holders.contains(&server) {
        holders.push(server);
    }
}

pub fn drop_holders(tiles: &mut Tiles, gone: impl Fn(u64) -> bool) {
    tiles.retain(|_, (_, holders)| {
        holders.retain(|&holder| !gone(holder));
        !holders.is_empty()
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn secs(seconds: u64) -> Duration {
        Duration::from_secs(seconds)
    }

    #[test]
    fn a_master_calls_nothing_expired_until_it_has_been_up_for_a_whole_lease() {
        let app = App {
            lease: secs(60),
            ..App::default()
        };
        assert_eq!(app.verdict(secs(59)).kind(), Kind::Unsure);
        assert_eq!(app.verdict(secs(60)).kind(), Kind::Expired);
    }

    #[test]
    fn a_leftover_stands_as_removed_until_its_id_is_seen_in_use_again() {
        let leftover = |holders: Vec<u64>| {
            let tiles = Tiles::from([((0, 0), (pb::Spec::default(), holders))]);
            App {
                lease: secs(60),
                missed_removal: [1].into(),
                shuffles: [(ShuffleId(0), tiles)].into(),
                ..App::default()
            }
        };
        assert_eq!(leftover(vec![1, 2]).standing(secs(1)), Kind::Unsure);
        let mut app = leftover(vec![1]);
        assert_eq!(app.standing(secs(1)), Kind::Removed);
        assert_eq!(app.verdict(secs(1)).kind(), Kind::Unsure);
        app.renew(secs(60), secs(2));
        assert_eq!(app.standing(secs(3)), Kind::Live);
    }

    #[test]
    fn a_short_renewal_does_not_cut_a_long_lease() {
        let mut app = App::default();
        app.renew(secs(60), secs(100));
        app.renew(secs(5), secs(101));
        assert_eq!(app.verdict(secs(159)).kind(), Kind::Live);
        assert_eq!(app.verdict(secs(160)).kind(), Kind::Expired);
    }
}
