//! What is remembered of apps: leases, removal marks, and which apps were removed.

use std::collections::BTreeMap;

use faro_proto::limits::MAX_REMOVALS;
use faro_proto::{AppId, ShuffleId};
use hashlink::LinkedHashMap;

use crate::format::{Header, Lease, Record};

/// How many removed apps are remembered. They matter only for recognizing files whose deletion a
/// crash cut short.
const MAX_REMOVED_APPS: usize = 1024;

#[derive(Default)]
pub struct Apps {
    live: BTreeMap<AppId, App>,
    /// The removed apps, oldest first, each with the tick of its removal.
    removed: LinkedHashMap<AppId, u64>,
}

#[derive(Default)]
struct App {
    lease: Option<Lease>,
    tiles: usize,
    /// The size of its tiles in memory, on disks and in the bucket.
    bytes: u64,
    /// No slice of the app was put after this tick, which is 0 if none was put at all. Recovery
    /// takes it from the ids of the files, so it may be later than the last put.
    last_put: u64,
    /// Each removed shuffle's mark, oldest first.
    marks: LinkedHashMap<ShuffleId, u64>,
}

impl Apps {
    fn entry(&mut self, app: &AppId) -> &mut App {
        self.live.entry(app.clone()).or_default()
    }

    /// Counts a new tile, and returns the copy of the app's id that all of its tiles share.
    pub fn add_tile(&mut self, app: &AppId) -> AppId {
        self.entry(app).tiles += 1;
        self.live.entry(app.clone()).key().clone()
    }

    pub fn remove_tile(&mut self, app: &AppId) {
        self.entry(app).tiles -= 1;
    }

    /// Follows a change in the size of one of the app's tiles.
    pub fn update_bytes(&mut self, app: &AppId, before: u64, after: u64) {
        if before != after
            && let Some(app) = self.live.get_mut(app)
        {
            app.bytes = app.bytes - before + after;
        }
    }

    /// The size of each app that has tiles.
    pub fn bytes(&self) -> Vec<(AppId, u64)> {
        let apps = self.live.iter().filter(|(_, app)| app.tiles > 0);
        apps.map(|(id, app)| (id.clone(), app.bytes)).collect()
    }

    pub fn contains(&self, app: &AppId) -> bool {
        self.live.contains_key(app)
    }

    pub fn leases(&self) -> Vec<(AppId, Option<Lease>)> {
        let apps = self.live.iter();
        apps.map(|(id, app)| (id.clone(), app.lease)).collect()
    }

    pub fn lease(&self, app: &AppId) -> Option<Lease> {
        self.live.get(app)?.lease
    }

    pub fn set_lease(&mut self, app: &AppId, lease: Lease) {
        self.entry(app).lease = Some(lease);
    }

    pub fn mark(&self, app: &AppId, shuffle: ShuffleId) -> Option<u64> {
        self.live.get(app)?.marks.get(&shuffle).copied()
    }

    /// Whether its shuffle's mark covers every slice of a segment.
    pub fn mark_covers(&self, header: &Header) -> bool {
        Some(header.max_attempt_id) <= self.mark(&header.tile.app, header.tile.shuffle)
    }

    /// Says whether the mark rose.
    pub fn raise_mark(&mut self, app: &AppId, shuffle: ShuffleId, mark: u64) -> bool {
        let rises = self.mark(app, shuffle) < Some(mark);
        if rises {
            self.entry(app).marks.insert(shuffle, mark);
        }
        rises
    }

    /// Forgets the oldest marks beyond the limit, except those that still hide data.
    pub fn trim_marks(&mut self, app: &AppId, has_tiles: impl Fn(ShuffleId) -> bool) {
        let marks = &mut self.entry(app).marks;
        let excess = marks.len().saturating_sub(MAX_REMOVALS);
        let oldest: Vec<_> = marks.keys().take(excess).copied().collect();
        for shuffle in oldest.into_iter().filter(|shuffle| !has_tiles(*shuffle)) {
            marks.remove(&shuffle);
        }
    }

    pub fn remove(&mut self, app: &AppId, tick: u64) {
        let tiles = self.live.remove(app).map_or(0, |app| app.tiles);
        debug_assert_eq!(tiles, 0, "a removed app still has tiles");
        self.removed.insert(app.clone(), tick);
        if self.removed.len() > MAX_REMOVED_APPS {
            self.removed.pop_front();
        }
    }

    /// Whether `tick`, such as a local segment's id, came before the app was last removed.
    pub fn disowns(&self, app: &AppId, tick: u64) -> bool {
        self.removed.get(app).is_some_and(|below| tick < *below)
    }

    pub fn note_put(&mut self, app: &AppId, tick: u64) {
        let last_put = &mut self.entry(app).last_put;
        *last_put = tick.max(*last_put);
    }

    /// Whether the app has been given slices, and all of them before `tick`.
    pub fn was_written_before(&self, app: &AppId, tick: u64) -> bool {
        let app = self.live.get(app);
        app.is_some_and(|app| (1..tick).contains(&app.last_put))
    }

    /// Writes the records that rebuild all of this.
    pub fn snapshot(&self, out: &mut Vec<u8>) {
        for (app, &below) in &self.removed {
            Record::RemoveApp(app.clone(), below).encode(out);
        }
        for (app, state) in &self.live {
            if let Some(lease) = state.lease {
                Record::Lease(app.clone(), lease).encode(out);
            }
            for (&shuffle, &mark) in &state.marks {
                Record::RemoveShuffle(app.clone(), shuffle, mark).encode(out);
            }
        }
    }
}
