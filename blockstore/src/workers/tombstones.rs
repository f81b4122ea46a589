//! Copies tombstones to the bucket, where any server's segment may still hold their attempts.

use faro_proto::{Attempt, TileId};
use futures::future::try_join_all;

use crate::catalog::SharedCatalog;
use crate::error::Result;
use crate::io::bucket::Bucket;

/// Sends those of `attempts` that have a tombstone which is not known to be in the bucket.
pub async fn send_tombstones(
    catalog: &SharedCatalog,
    bucket: &Bucket,
    id: &TileId,
    mut attempts: Vec<Attempt>,
) -> Result<()> {
    let (spec, created, lease) = {
        let catalog = catalog.lock();
        let Some(tile) = catalog.tiles().get(id) else {
            return Ok(());
        };
        attempts.retain(|it| tile.tombstones.contains(it) && !tile.sent_tombstones.contains(it));
        (tile.spec, tile.created, catalog.apps.lease(&id.app))
    };
    if attempts.is_empty() {
        return Ok(());
    }
    bucket.ensure_lease(&id.app, lease).await?;
    let folder = bucket.folder(id);
    let put = |attempt| folder.put_tombstone(spec, attempt);
    try_join_all(attempts.iter().copied().map(put)).await?;
    catalog.lock().edit(id, |tile, _| {
        if tile.created == created {
            attempts.iter().for_each(|attempt| tile.note_sent(*attempt));
        }
    });
    Ok(())
}
