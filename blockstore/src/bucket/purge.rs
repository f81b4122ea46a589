//! Deletes objects. Indexes go first, then data, then tombstones, and the lease last, so that a
//! purge that is cut short leaves no half of a segment in use and brings no removed block back.

use std::io;

use faro_proto::{AppId, ShuffleId};
use futures::{StreamExt, TryStreamExt, stream};
use object_store::ObjectMeta;
use object_store::path::Path;

use super::contents::{Contents, SegmentObjects, TileObjects, is_long_ago};
use super::{Bucket, layout};
use crate::Error;
use crate::format::header::Header;

const CONCURRENCY: usize = 16;

fn paths<'a>(objects: impl Iterator<Item = &'a ObjectMeta>) -> Vec<Path> {
    objects.map(|object| object.location.clone()).collect()
}

fn segments(contents: &Contents) -> impl Iterator<Item = &SegmentObjects> {
    contents.values().flat_map(|tile| tile.segments.values())
}

fn tombstones(contents: &Contents) -> impl Iterator<Item = &ObjectMeta> {
    let tombstones = contents.values().flat_map(|tile| &tile.tombstones);
    tombstones.map(|(_, _, object)| object)
}

impl Bucket {
    /// Deletes a shuffle's segments and tombstones that are wholly at or below `mark`, and its
    /// uploads that were left unfinished over a day ago.
    ///
    /// A tombstone stays for as long as a segment that stays may hold its attempt.
    pub async fn purge_shuffle(
        &self,
        app: &AppId,
        shuffle: ShuffleId,
        mark: u64,
    ) -> Result<(), Error> {
        let mut contents = self.contents(app, shuffle).await?;
        for tile in contents.values_mut() {
            self.keep_only_dead(tile, mark).await?;
        }
        let deleted = self.delete(&contents).await;
        deleted.map_err(|error| self.failure("delete from", &error))?;
        let folder = self.layout.app(app);
        self.remove_shuffle_folders(&folder, shuffle).await;
        Ok(())
    }

    async fn keep_only_dead(&self, tile: &mut TileObjects, mark: u64) -> Result<(), Error> {
        let listed = stream::iter(std::mem::take(&mut tile.segments));
        let described = listed.map(|(id, objects)| async move {
            // The highest mark covers even a segment whose header is damaged.
            let header = match mark {
                u64::MAX => None,
                _ => self.header(&objects).await?,
            };
            Ok::<_, Error>((id, objects, header))
        });
        let described: Vec<_> = described
            .buffer_unordered(CONCURRENCY)
            .boxed()
            .try_collect()
            .await?;
        let mut live: Vec<Header> = Vec::new();
        for (id, objects, header) in described {
            let is_dead = match (objects.commit(), &header) {
                (None, _) => objects.all().all(|object| self.is_abandoned(object)),
                (Some(_), None) => mark == u64::MAX,
                (Some(_), Some(header)) => header.max_attempt_id <= mark,
            };
            match is_dead {
                true => drop(tile.segments.insert(id, objects)),
                false => live.extend(header),
            }
        }
        tile.tombstones.retain(|&(attempt, ..)| {
            attempt.id <= mark && !live.iter().any(|header| header.may_hold(&[attempt]))
        });
        Ok(())
    }

    /// Deletes all of an app's objects. The lease goes last, so after a failure the app is still
    /// among [`apps`](Self::apps).
    pub async fn purge_app(&self, app: &AppId) -> Result<(), Error> {
        let folder = self.layout.app(app);
        let purging = async {
            for shuffle in self.list_app(&folder).await?.1 {
                self.delete(&self.list_shuffle(&folder, shuffle).await?)
                    .await?;
            }
            self.client.delete(vec![layout::lease(&folder)]).await
        };
        let purged = purging.await;
        purged.map_err(|error| self.failure("delete from", &error))
    }

    /// Deletes the objects and folders of an app with no lease, unless any object is new. A failure
    /// waits for the next call.
    pub(super) async fn purge_orphan(&self, folder: &Path, shuffles: &[ShuffleId]) {
        if self.husks.contains(folder) {
            return;
        }
        let purging = async {
            let mut listed = Vec::new();
            for &shuffle in shuffles {
                let contents = self.list_shuffle(folder, shuffle).await?;
                let parts = segments(&contents).flat_map(SegmentObjects::all);
                if !parts
                    .chain(tombstones(&contents))
                    .all(|object| self.is_abandoned(object))
                {
                    return Ok(());
                }
                listed.push(contents);
            }
            for contents in &listed {
                self.delete(contents).await?;
            }
            for &shuffle in shuffles {
                self.remove_shuffle_folders(folder, shuffle).await;
            }
            self.remove_if_empty(vec![folder.clone()]).await;
            self.husks.add(folder.clone());
            io::Result::Ok(())
        };
        if let Err(error) = purging.await {
            tracing::warn!(%error, url = self.client.url(folder), "abandoned objects stay for now");
        }
    }

    /// Deletes what checks that were cut short have left among `objects`.
    pub(super) async fn purge_probes(&self, mut objects: Vec<ObjectMeta>) {
        objects.retain(|object| layout::is_probe(&object.location) && self.is_abandoned(object));
        if let Err(error) = self.client.delete(paths(objects.iter())).await {
            tracing::warn!(%error, "abandoned probes stay for now");
        }
    }

    fn is_abandoned(&self, object: &ObjectMeta) -> bool {
        is_long_ago(object.last_modified.into(), self.client.host.wall_clock())
    }

    async fn delete(&self, contents: &Contents) -> io::Result<()> {
        let commits = paths(segments(contents).filter_map(SegmentObjects::commit));
        let rest = paths(segments(contents).flat_map(|segment| {
            let later = segment.index.range(1..).map(|(_, object)| object);
            later.chain(segment.data.values())
        }));
        for step in [commits, rest, paths(tombstones(contents))] {
            self.client.delete(step).await?;
        }
        Ok(())
    }
}
