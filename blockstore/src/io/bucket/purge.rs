//! Deletes objects. Indexes go first, then data, then tombstones, and the lease last, so that a
//! purge that is cut short leaves no half of a segment in use and brings no removed block back.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use faro_proto::{AppId, ShuffleId};
use object_store::ObjectMeta;
use object_store::path::Path;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::client::Client;
use super::contents::{
    Contents, SegmentObjects, TileObjects, is_long_ago, list_app, list_shuffle, read_header,
};
use super::folders::Folders;
use super::layout;
use crate::error::{Error, Result};
use crate::format::Header;
use crate::io::concurrency::try_join_bounded;

const CONCURRENCY: usize = 16;

/// How long an ended app's folder is left alone after an attempt to remove it.
const RETRY_AFTER: Duration = Duration::from_secs(3600);

pub struct Purger {
    client: Arc<Client>,
    folders: Folders,
    /// The folders of ended apps that were purged lately, and when. If one is still listed,
    /// something that is not Faro's keeps it there, so searching it again at once is pointless.
    leftovers: Mutex<HashMap<Path, Instant>>,
}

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

impl Purger {
    pub fn new(client: Arc<Client>, folders: Folders) -> Self {
        Self {
            client,
            folders,
            leftovers: Mutex::default(),
        }
    }

    pub async fn purge_shuffle(&self, app: &AppId, shuffle: ShuffleId, mark: u64) -> Result<()> {
        let (client, folder) = (&*self.client, self.client.layout.app(app));
        let listed = list_shuffle(client, &folder, shuffle).await;
        let mut contents = listed.map_err(|error| client.failure("list", &error))?;
        for tile in contents.values_mut() {
            self.keep_only_dead(tile, mark).await?;
        }
        let deleted = self.delete(&contents).await;
        deleted.map_err(|error| client.failure("delete from", &error))?;
        self.folders.remove_shuffle(client, &folder, shuffle).await;
        Ok(())
    }

    async fn keep_only_dead(&self, tile: &mut TileObjects, mark: u64) -> Result<()> {
        let listed = std::mem::take(&mut tile.segments).into_iter();
        let described = listed.map(|(id, objects)| async move {
            // The highest mark covers even a segment whose header is damaged.
            let header = match mark {
                u64::MAX => None,
                _ => read_header(&self.client, &objects).await?,
            };
            Ok::<_, Error>((id, objects, header))
        });
        let described = try_join_bounded(described, CONCURRENCY).await?;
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

    pub async fn purge_app(&self, app: &AppId) -> Result<()> {
        let (client, folder) = (&*self.client, self.client.layout.app(app));
        let purging = async {
            for shuffle in list_app(client, &folder).await?.1 {
                self.delete(&list_shuffle(client, &folder, shuffle).await?)
                    .await?;
            }
            self.client.delete(vec![layout::lease(&folder)]).await
        };
        let purged = purging.await;
        purged.map_err(|error| client.failure("delete from", &error))
    }

    /// Deletes the objects and folders of an app with no lease, unless any object is new. A failure
    /// waits for the next call.
    pub async fn purge_orphan(&self, folder: &Path, shuffles: &[ShuffleId]) {
        let client = &*self.client;
        if self.leftovers.lock().contains_key(folder) {
            return;
        }
        let purging = async {
            let mut listed = Vec::new();
            for &shuffle in shuffles {
                let contents = list_shuffle(client, folder, shuffle).await?;
                let parts = segments(&contents).flat_map(SegmentObjects::all);
                let is_new = |object| !self.is_abandoned(object);
                if parts.chain(tombstones(&contents)).any(is_new) {
                    return Ok(());
                }
                listed.push(contents);
            }
            for contents in &listed {
                self.delete(contents).await?;
            }
            for &shuffle in shuffles {
                self.folders.remove_shuffle(client, folder, shuffle).await;
            }
            let emptied = vec![folder.clone()];
            self.folders.remove_if_empty(client, emptied).await;
            self.leftovers.lock().insert(folder.clone(), Instant::now());
            io::Result::Ok(())
        };
        if let Err(error) = purging.await {
            tracing::warn!(%error, url = self.client.url(folder), "abandoned objects stay for now");
        }
    }

    /// Notes that an app's folder has a lease, so that it is purged promptly when that ends.
    pub fn note_lease(&self, folder: &Path) {
        self.leftovers.lock().remove(folder);
    }

    /// Makes the leftovers that have been left alone for long enough due for another search.
    pub fn expire_leftovers(&self) {
        let is_recent = |at: &Instant| at.elapsed() < RETRY_AFTER;
        self.leftovers.lock().retain(|_, at| is_recent(at));
    }

    /// Deletes the probes among `objects` that interrupted checks have left long ago.
    pub async fn purge_probes(&self, mut objects: Vec<ObjectMeta>) {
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
