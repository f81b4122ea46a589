//! What this server holds of a tile.

use faro_blockstore::{BlockStore, Error};
use faro_net::Inventory;
use faro_proto::{Attempt, SliceName, TileId};

pub const SLICES_PER_LISTING: usize = 16_384;

/// Lists a tile from `first` to the last slice of map `last_map`.
pub async fn inventory(
    store: &BlockStore,
    tile: &TileId,
    first: Attempt,
    last_map: u32,
) -> Result<Inventory, Error> {
    let mut inventory = Inventory::default();
    let mut from = SliceName {
        attempt: first,
        run: 0,
    };
    loop {
        let listing = store.slices(tile, from, last_map, SLICES_PER_LISTING);
        let listing = listing.await?;
        inventory.removed.extend(listing.removed);
        inventory.slices.extend(listing.slices);
        match inventory.slices.last() {
            Some(last) if listing.more && last.name.run < u32::MAX => {
                from = last.name;
                from.run += 1;
            }
            _ => return Ok(inventory),
        }
    }
}
