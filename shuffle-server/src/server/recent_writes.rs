//! The tiles that were written last.

use std::time::Duration;

use faro_proto::TileId;
use hashlink::LinkedHashMap;
use parking_lot::Mutex;
use tokio::time::Instant;

const MAX_TILES: usize = 16_384;

/// A server may die after it has taken a slice, and before it has reported that tile. Only the time
/// of the write then tells the other holders that the tile is concerned.
#[derive(Default)]
pub struct RecentWrites(Mutex<LinkedHashMap<TileId, Instant>>);

impl RecentWrites {
    pub fn note(&self, tile: &TileId) {
        let mut tiles = self.0.lock();
        tiles.insert(tile.clone(), Instant::now());
        if tiles.len() > MAX_TILES {
            tiles.pop_front();
        }
    }

    /// A writer whose replicas were slow lists its map on each once all have it. That counts as a
    /// write, since the last of them may have got it long after this server. A listing of all maps
    /// comes from a repair, and does not count.
    pub fn note_listing(&self, tile: &TileId, last_map: u32) {
        if last_map != u32::MAX {
            self.note(tile);
        }
    }

    /// The tiles that were written within `time`, or `None` if they are too many to remember.
    pub fn within(&self, time: Duration) -> Option<Vec<TileId>> {
        let tiles = self.0.lock();
        let recent = tiles
            .iter()
            .rev()
            .take_while(|(_, at)| at.elapsed() <= time);
        let recent = Vec::from_iter(recent.map(|(tile, _)| tile.clone()));
        (recent.len() < MAX_TILES).then_some(recent)
    }
}
