//! Adds what the bucket holds of a shuffle to the catalog.

use std::collections::HashSet;
use std::sync::Arc;

use faro_proto::{AppId, Attempt, ShuffleId, TileId, TileSpec};

use crate::catalog::{Catalog, SharedCatalog, Tile};
use crate::error::Result;
use crate::io::bucket::{Bucket, read_index_ends};
use crate::io::concurrency::try_join_bounded;
use crate::segment::{Caches, Segment, Source};

const CONCURRENCY: usize = 16;

/// Adds the shuffle's segments and tombstones that the catalog lacks, or those of one group.
pub async fn attach_shuffle(
    catalog: &SharedCatalog,
    caches: &Arc<Caches>,
    bucket: &Bucket,
    (app, shuffle): (&AppId, ShuffleId),
    only_group: Option<u32>,
) -> Result<()> {
    let began = catalog.lock().tick();
    let (mut tombstones, mut unknown) = (Vec::new(), Vec::new());
    for ((group, range), objects) in bucket.contents(app, shuffle).await? {
        if only_group.is_some_and(|only| only != group) {
            continue;
        }
        let tile = TileId {
            app: app.clone(),
            shuffle,
            group,
            range,
        };
        let (known, segments) = (known_ids(&catalog.lock(), &tile), objects.segments);
        let segments = segments.into_iter().filter(|(id, _)| !known.contains(id));
        unknown.extend(segments.map(|(id, objects)| (tile.clone(), id, objects)));
        let removed = objects.tombstones.into_iter();
        tombstones.extend(removed.map(|(attempt, spec, _)| (tile.clone(), spec, attempt)));
    }
    let opening = unknown.into_iter().map(|(tile, id, objects)| async move {
        let folder = bucket.folder(&tile);
        let ends = read_index_ends(&folder, &tile, id, &objects).await?;
        Ok(ends.map(|(header, index)| Segment::new(header, index, Source::Bucket(folder), caches)))
    });
    let segments = try_join_bounded(opening, CONCURRENCY).await?;
    // They are added in one step, so that no reader sees a segment without its tombstones.
    catalog.change(|catalog| {
        if !catalog.apps.disowns(app, began) {
            for (tile, spec, attempt) in tombstones {
                add_tombstone(catalog, &tile, spec, attempt);
            }
            for segment in segments.into_iter().flatten() {
                add_segment(catalog, segment);
            }
        }
    });
    Ok(())
}

/// The ids of the tile's segments. An upload under way counts, since it may yet be discarded.
fn known_ids(catalog: &Catalog, id: &TileId) -> HashSet<u64> {
    let tile = catalog.tiles().get(id).into_iter();
    let uploading = catalog.uploading.as_ref().map(|(_, id)| *id);
    tile.flat_map(Tile::segment_ids).chain(uploading).collect()
}

fn add_tombstone(catalog: &mut Catalog, id: &TileId, spec: TileSpec, attempt: Attempt) {
    // The tombstone may cover local data too, so it goes into the journal. Asking for a receipt
    // gets it written, but nobody waits for that, since the bucket has it already.
    if let Some(record) = catalog.remove_attempt(id, spec, attempt) {
        record.encode(&mut catalog.outbox.records);
        drop(catalog.outbox.receipt());
    }
    catalog.edit(id, |tile, _| tile.note_sent(attempt));
}

fn add_segment(catalog: &mut Catalog, segment: Arc<Segment>) {
    let header = &segment.header;
    // Another call may have attached it meanwhile.
    let tile = catalog.tiles().get(&header.tile);
    let is_known = tile.is_some_and(|tile| tile.segment_ids().any(|id| id == header.id));
    if !is_known && !catalog.apps.mark_covers(header) {
        let add = |tile: &mut Tile, _| tile.add_segment(segment.clone());
        catalog.edit_or_create(&header.tile, header.spec, add);
    }
}
