//! Adds what the bucket holds of a shuffle to the catalog.

use std::collections::HashSet;
use std::sync::Arc;

use faro_proto::{AppId, Attempt, ShuffleId, TileId, TileSpec};
use futures::{StreamExt, TryStreamExt, stream};

use crate::Bucket;
use crate::bucket::SegmentObjects;
use crate::catalog::Catalog;
use crate::disk::Disk;
use crate::engine::Core;
use crate::error::Result;
use crate::format::journal::Record;
use crate::segment::Segment;

const CONCURRENCY: usize = 16;

impl Core {
    pub async fn attach(
        &self,
        app: &AppId,
        shuffle: ShuffleId,
        only_group: Option<u32>,
    ) -> Result<()> {
        let Some(bucket) = &self.bucket else {
            return Ok(());
        };
        let began = self.catalog.lock().tick();
        let (mut tombstones, mut unknown) = (Vec::new(), Vec::new());
        for ((group, range), objects) in bucket.contents(app, shuffle).await? {
            if only_group.is_some_and(|only| only != group) {
                continue;
            }
            let app = app.clone();
            let tile = TileId {
                app,
                shuffle,
                group,
                range,
            };
            let known = known_ids(&self.catalog.lock(), &tile);
            let segments = objects
                .segments
                .into_iter()
                .filter(|(id, _)| !known.contains(id));
            unknown.extend(segments.map(|(id, objects)| (tile.clone(), id, objects)));
            let removed = objects.tombstones.into_iter();
            tombstones.extend(removed.map(|(attempt, spec, _)| (tile.clone(), spec, attempt)));
        }
        let opening = stream::iter(unknown)
            .map(|(tile, id, objects)| self.open_remote(bucket, tile, id, objects));
        let segments: Vec<_> = opening
            .buffer_unordered(CONCURRENCY)
            .boxed()
            .try_collect()
            .await?;
        // All at once, so that no reader sees a segment without its tombstones.
        self.change(|catalog| {
            if !catalog.apps.disowns(app, began) {
                for (tile, spec, attempt) in tombstones {
                    add_tombstone(catalog, tile, spec, attempt);
                }
                for segment in segments.into_iter().flatten() {
                    add_segment(catalog, segment);
                }
            }
        });
        Ok(())
    }

    async fn open_remote(
        &self,
        bucket: &Bucket,
        tile: TileId,
        id: u64,
        objects: SegmentObjects,
    ) -> Result<Option<Arc<Segment>>> {
        let opened = bucket.open_segment(&tile, id, &objects).await?;
        Ok(opened.map(|(header, index, volume)| {
            let disk = Disk::in_bucket(volume, self.bucket_bytes.clone(), &self.host);
            Segment::new(header, index, disk, self.caches.clone())
        }))
    }
}

/// The ids of the tile's segments. An upload under way counts, since its writer may yet delete it.
fn known_ids(catalog: &Catalog, id: &TileId) -> HashSet<u64> {
    let tile = catalog.tiles().get(id).into_iter();
    let segments = tile.flat_map(|tile| tile.segments.iter().chain(&tile.set_aside));
    let moving = catalog.overflow.moving.as_ref().map(|(_, id)| *id);
    segments
        .map(|segment| segment.header.id)
        .chain(moving)
        .collect()
}

fn add_tombstone(catalog: &mut Catalog, tile: TileId, spec: TileSpec, attempt: Attempt) {
    let spec = catalog.tiles().get(&tile).map_or(spec, |known| known.spec);
    let is_new = catalog.remove_attempt(&tile, spec, attempt);
    catalog.edit(&tile, |tile, _| tile.note_sent(attempt));
    if is_new {
        // It may cover local data too. Nobody waits for the journal, since the bucket has it.
        Record::RemoveAttempt {
            tile,
            spec,
            attempt,
        }
        .encode(catalog.outbox.records());
        drop(catalog.outbox.receipt());
    }
}

fn add_segment(catalog: &mut Catalog, segment: Arc<Segment>) {
    let header = &segment.header;
    let is_removed =
        Some(header.max_attempt_id) <= catalog.apps.mark(&header.tile.app, header.tile.shuffle);
    // Another call may have attached it meanwhile.
    let is_known = catalog.tiles().get(&header.tile).is_some_and(|tile| {
        let mut segments = tile.segments.iter().chain(&tile.set_aside);
        segments.any(|other| other.header.id == header.id)
    });
    if !is_removed && !is_known {
        catalog.edit_or_create(&header.tile, header.spec, |tile, _| {
            tile.segments.push(segment.clone())
        });
    }
}
