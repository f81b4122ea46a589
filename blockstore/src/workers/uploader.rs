//! Makes room on the disks. It uploads the segments of the least recently used tile to the bucket,
//! when the disks are crowded or the store is being emptied.

use std::sync::Arc;
use std::time::Duration;

use faro_host::Host;
use faro_proto::{Attempt, TileId};
use futures::future::join_all;
use tokio::time::timeout;

use super::capacity::Capacity;
use super::rewriter::{LocalSegments, Rewriter};
use super::tombstones::send_tombstones;
use crate::catalog::{Catalog, Queue, SharedCatalog};
use crate::error::{Error, ErrorKind, Result};
use crate::format::{HEADER_BYTES, MAX_SEGMENT_BLOCKS, MAX_SEGMENT_SLICES};
use crate::io::bucket::{Bucket, PART_BYTES, Upload};
use crate::io::disk::{Disk, DiskState};
use crate::segment::{Segment, Sink};

/// The most data in one upload. With its header, that makes exactly eight parts.
const MAX_DATA_BYTES: u64 = 8 * PART_BYTES - HEADER_BYTES as u64;

const MAX_BACKOFF: Duration = Duration::from_secs(30);

/// How many probes a full disk gets to come back after an upload, before writers are refused.
const PROBES: u32 = 5;

/// How many tombstones are sent at once when the store is being emptied.
const TOMBSTONE_BATCH: usize = 32;

pub struct Uploader {
    pub catalog: Arc<SharedCatalog>,
    pub capacity: Arc<Capacity>,
    pub rewriter: Arc<Rewriter>,
    pub bucket: Bucket,
    pub host: Host,
    /// About how much memory an upload may hold.
    pub memory_bytes: u64,
    pub probe_interval: Duration,
}

enum Job {
    /// Upload a tile's segments as one with this id.
    Upload(TileId, u64),
    SendTombstones(TileId, Vec<Attempt>),
}

impl Uploader {
    pub async fn run(self) {
        let mut backoff = self.probe_interval;
        loop {
            let outcome = match self.next_job() {
                Some(Job::Upload(tile, id)) => self.upload_tile(&tile, id).await,
                Some(Job::SendTombstones(tile, attempts)) => {
                    send_tombstones(&self.catalog, &self.bucket, &tile, attempts).await
                }
                None => {
                    self.catalog.signals.uploader.notified().await;
                    continue;
                }
            };
            self.catalog.change(|catalog| {
                catalog.uploads_fail = outcome.is_err();
                if let Some((id, _)) = catalog.uploading.take() {
                    catalog.edit(&id, |tile, tick| {
                        tile.mergeable_since.get_or_insert(tick);
                        // The fault may be this tile's alone, so it goes to the back of the queue.
                        if outcome.is_err() {
                            tile.used = tick;
                        }
                    });
                }
            });
            match outcome {
                Ok(()) => backoff = self.probe_interval,
                Err(error) => {
                    tracing::warn!(%error, retry_in = ?backoff, "data stays on the local disks for now");
                    tokio::time::sleep(backoff).await;
                    backoff = backoff.saturating_mul(2).min(MAX_BACKOFF);
                }
            }
            tokio::task::yield_now().await;
        }
    }

    fn next_job(&self) -> Option<Job> {
        let mut catalog = self.catalog.lock();
        // Waiting until memory is evicted makes for fewer and larger segments in the bucket.
        let is_last_step = catalog.emptying
            && (catalog.is_all_evicted() || !self.capacity.has_disk_that_is(DiskState::Ok));
        let coldest = catalog.first(Queue::Uploadable);
        let coldest = coldest.filter(|_| is_last_step || self.capacity.is_crowded(&catalog));
        let unsent = catalog.first(Queue::Unsent).filter(|_| catalog.emptying);
        match (coldest, unsent) {
            _ if catalog.has_stopped() => None,
            (Some((_, tile)), _) => {
                // Servers share the bucket, so ids there are random. A file's id has 63 bits.
                let id = self.host.random() >> 1;
                catalog.uploading = Some((tile.clone(), id));
                Some(Job::Upload(tile, id))
            }
            (None, Some((_, id))) => {
                let tile = &catalog.tiles()[&id];
                let unsent = tile.tombstones.difference(&tile.sent_tombstones);
                let batch = unsent.take(TOMBSTONE_BATCH).copied().collect();
                Some(Job::SendTombstones(id, batch))
            }
            (None, None) => {
                catalog.uploads_fail = false;
                None
            }
        }
    }

    async fn upload_tile(&self, tile: &TileId, id: u64) -> Result<()> {
        // The merger begins nothing new on this tile, but a merge of it may still be under way.
        drop(self.rewriter.turn.lock().await);
        let local = LocalSegments::take(&mut self.catalog.lock(), tile);
        let Some(local) = local.filter(|local| !local.segments.is_empty()) else {
            return Ok(());
        };
        let inputs = pick(&local);
        if inputs.is_empty() {
            let message = format!("{tile} is on a disk that does not answer");
            return Err(Error::new(ErrorKind::Io, message));
        }
        match self.upload(&local, inputs.clone(), id).await {
            Ok(()) => {}
            Err(error) if error.kind() == ErrorKind::Closed => return Ok(()),
            Err(error) => self.catalog.recheck(&inputs, error).await?,
        }
        // Segments count against their disk for as long as anyone holds them.
        drop((local, inputs));
        self.await_room().await;
        Ok(())
    }

    async fn upload(
        &self,
        local: &LocalSegments,
        inputs: Vec<Arc<Segment>>,
        id: u64,
    ) -> Result<()> {
        let Some(rewrite) = self.rewriter.prepare(local, inputs).await? else {
            return Ok(());
        };
        let lease = self.catalog.lock().apps.lease(&local.id.app);
        // An app that was removed meanwhile has no lease, and must not get the default one.
        if rewrite.is_overtaken() {
            return Ok(());
        }
        self.bucket.ensure_lease(&local.id.app, lease).await?;
        let mut upload = Upload::new(self.bucket.folder(&local.id), id, self.memory_bytes);
        let sink = Sink::Bucket(&mut upload);
        let written = rewrite.write(sink, id, Catalog::has_stopped).await;
        let installed = self.catalog.change(|catalog| {
            // Writers learn of a failure now, since discarding takes long if the bucket hangs.
            catalog.uploads_fail = written.is_err() && !rewrite.is_overtaken();
            // Installing deletes the local files. After a stop the process may end at any time and
            // leave them half deleted, so the upload is discarded instead.
            written.map(|output| !catalog.has_stopped() && rewrite.install(catalog, output))
        });
        if !matches!(installed, Ok(true)) {
            upload.discard().await;
        }
        installed.map(drop)
    }

    /// Waits until the disks show the room that an upload has made, so that no more is uploaded
    /// than must be, and no writer is refused meanwhile.
    async fn await_room(&self) {
        let measurements = self.capacity.disks.iter().map(async |disk| {
            disk.sweep().await;
            // If this fails, so will the disk's upkeep, which then takes it out of service.
            disk.measure().await.ok();
        });
        join_all(measurements).await;
        let is_pending = || {
            let has_more = self.catalog.lock().has(Queue::Uploadable);
            !has_more && !self.capacity.has_disk_that_is(DiskState::Ok)
        };
        let waiting = async {
            while is_pending() {
                self.catalog.signals.uploader.notified().await;
            }
        };
        let patience = self.probe_interval.saturating_mul(PROBES);
        timeout(patience, waiting).await.ok();
    }
}

/// As many segments as make one in the bucket, and at least one unless all their disks hang.
fn pick(local: &LocalSegments) -> Vec<Arc<Segment>> {
    let mut segments = local.segments.clone();
    let is_hung = |disk: &Arc<Disk>| disk.state() == DiskState::Hung;
    segments.retain(|segment| !segment.source.disk().is_some_and(is_hung));
    // Neighbours by name make a segment with narrow bounds, which more reads can pass over.
    segments.sort_by_key(|segment| segment.header.first);
    let (mut bytes, mut slices, mut blocks) = (0, 0, 0);
    let fitting = segments.iter().take_while(|segment| {
        bytes += u64::from(segment.header.data_bytes);
        slices += segment.header.slices as usize;
        blocks += segment.index.trailer.blocks as usize;
        bytes <= MAX_DATA_BYTES && slices <= MAX_SEGMENT_SLICES && blocks <= MAX_SEGMENT_BLOCKS
    });
    segments.truncate(fitting.count().max(1));
    segments
}
