//! Tells watchers which tiles have appeared or left, so that none of them has to scan all tiles.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use faro_proto::{TileId, TileSpec};
use parking_lot::Mutex;

type Changes = Mutex<BTreeMap<TileId, Change>>;

#[derive(Debug)]
struct Change {
    /// Whether the watcher believes that the tile is present.
    was_reported: bool,
    /// `None` if the tile has left.
    spec: Option<TileSpec>,
}

/// The changes to a store's list of tiles that have not been taken yet.
#[derive(Debug)]
pub struct TileWatch(Arc<Changes>);

impl TileWatch {
    /// Each tile that has appeared (`Some`) or left (`None`) since the last call, by id. The first
    /// call gives all tiles that are present. A tile that came and went in between is left out.
    pub fn take(&self) -> Vec<(TileId, Option<TileSpec>)> {
        let changes = std::mem::take(&mut *self.0.lock()).into_iter();
        changes.map(|(id, change)| (id, change.spec)).collect()
    }
}

#[derive(Default)]
pub struct Watchers(Vec<Weak<Changes>>);

impl Watchers {
    pub fn add<'a>(&mut self, present: impl Iterator<Item = (&'a TileId, TileSpec)>) -> TileWatch {
        let watch = TileWatch(Arc::default());
        present.for_each(|(id, spec)| note(&watch.0, id, Some(spec)));
        self.0.retain(|changes| changes.strong_count() > 0);
        self.0.push(Arc::downgrade(&watch.0));
        watch
    }

    /// Reports that a tile has appeared with this spec, or has left if there is none.
    pub fn tell(&mut self, id: &TileId, spec: Option<TileSpec>) {
        let tell = |changes: Arc<Changes>| note(&changes, id, spec);
        self.0.retain(|watch| watch.upgrade().map(tell).is_some());
    }
}

fn note(changes: &Changes, id: &TileId, spec: Option<TileSpec>) {
    let mut changes = changes.lock();
    let earlier = changes.remove(id);
    let was_reported = earlier.map_or(spec.is_none(), |change| change.was_reported);
    if was_reported || spec.is_some() {
        changes.insert(id.clone(), Change { was_reported, spec });
    }
}
