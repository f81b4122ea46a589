//! Calls that only Faro's own server makes.

use faro_proto::TileId;

use super::handle::BlockStore;
use super::stats::TileSummary;

impl BlockStore {
    /// One of [`tiles`](Self::tiles).
    #[doc(hidden)]
    pub fn tile(&self, id: &TileId) -> Option<TileSummary> {
        let catalog = self.0.catalog.lock();
        let found = catalog.tiles().get_key_value(id);
        self.summarize(found.into_iter()).pop()
    }
}
