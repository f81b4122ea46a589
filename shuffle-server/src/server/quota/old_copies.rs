//! What a server still holds from before a drain. The servers that took it over count it against
//! the quotas, so this one must not when it serves again.

use std::collections::{BTreeMap, HashMap};

use faro_blockstore::{BlockStore, TileWatch};
use faro_proto::{AppId, TileId};

#[derive(Default)]
pub struct OldCopies {
    /// How many bytes of each tile are old.
    tiles: BTreeMap<TileId, u64>,
    apps: HashMap<AppId, u64>,
    /// There is none while no tile is old.
    watch: Option<TileWatch>,
}

impl OldCopies {
    /// Counts up to the given bytes of each tile as old, as far as they are in memory or on disk.
    pub fn new(store: &BlockStore, tiles: impl IntoIterator<Item = (TileId, u64)>) -> Self {
        let (mut old, watch) = (Self::default(), store.watch_tiles());
        watch.take();
        for (id, most) in tiles {
            if let Some(tile) = store.tile(&id) {
                let bytes = most.min(tile.memory_bytes + tile.disk_bytes);
                old.tiles.extend((bytes > 0).then_some((tile.id, bytes)));
            }
        }
        for (tile, bytes) in &old.tiles {
            *old.apps.entry(tile.app.clone()).or_default() += bytes;
        }
        old.watch = (!old.tiles.is_empty()).then_some(watch);
        old
    }

    pub fn tiles(&self) -> &BTreeMap<TileId, u64> {
        &self.tiles
    }

    /// Takes the old bytes off what each app has `stored`.
    pub fn discount(&mut self, stored: &mut HashMap<AppId, u64>) {
        // A tile that is reported as new has left and come again.
        for (tile, _) in self.watch.iter().flat_map(TileWatch::take) {
            if let Some(bytes) = self.tiles.remove(&tile) {
                self.apps.entry(tile.app).and_modify(|old| *old -= bytes);
            }
        }
        if self.tiles.is_empty() {
            *self = Self::default();
        }
        for (app, old) in &self.apps {
            if let Some(bytes) = stored.get_mut(app) {
                *bytes = bytes.saturating_sub(*old);
            }
        }
    }
}
