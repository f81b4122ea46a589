//! Overflow: moves the coldest tile's segments to the bucket, when the disks are filling up or
//! the store is being emptied.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use faro_proto::TileId;
use futures::future::join_all;

use crate::bucket::PART_BYTES;
use crate::catalog::{Catalog, Queue};
use crate::disk::names::Role;
use crate::disk::{Disk, Lane, is_missing};
use crate::engine::Core;
use crate::error::{Error, ErrorKind, Result};
use crate::format::header::{HEADER_BYTES, MAX_SEGMENT_BLOCKS, MAX_SEGMENT_SLICES};
use crate::rewrite::{Rewrite, Survey};
use crate::segment::Segment;
use crate::{Bucket, DiskState};

/// With its header, a segment of this much data is eight parts.
const MAX_DATA_BYTES: u64 = 8 * PART_BYTES - HEADER_BYTES as u64;

const MAX_BACKOFF: Duration = Duration::from_secs(30);

/// How many probes a full disk gets to come back after a move, before writers are refused.
const PROBES: u32 = 5;

/// What others need to know of overflow. It is kept in the catalog.
#[derive(Default)]
pub struct Overflow {
    pub emptying: bool,
    /// The tile that is being moved, and the id of its new segment.
    pub moving: Option<(TileId, u64)>,
    /// The last move failed, so writers must not wait for the next.
    failing: bool,
}

enum Task {
    Move(TileId, u64),
    SendTombstones(TileId),
}

impl Core {
    /// Whether a full disk is about to get room.
    pub fn is_making_room(&self, catalog: &Catalog) -> bool {
        self.can_overflow(catalog) && self.has_full_disk()
    }

    /// Whether segments are moving to the bucket, or would if the disks were crowded.
    pub fn can_overflow(&self, catalog: &Catalog) -> bool {
        self.bucket.is_some()
            && !catalog.overflow.failing
            && (catalog.overflow.moving.is_some() || catalog.first(Queue::Movable).is_some())
    }

    /// Whether what crowds the disks is all still in memory, so that an eviction must come first.
    pub fn lacks_segments_to_move(&self, catalog: &Catalog) -> bool {
        self.bucket.is_some()
            && catalog.leaving.slices == 0
            && catalog.first(Queue::Movable).is_none()
            && self.is_crowded(catalog)
    }

    fn has_full_disk(&self) -> bool {
        self.disks
            .iter()
            .any(|disk| disk.state() == DiskState::Full)
    }

    /// Whether segments, with those that a stop would write, take over three quarters of what they
    /// may, or no more of them fit.
    fn is_crowded(&self, catalog: &Catalog) -> bool {
        let sum = |bytes: fn(&Arc<Disk>) -> u64| {
            self.disks.iter().map(bytes).fold(0, u64::saturating_add)
        };
        let unwritten = catalog.totals.unwritten.bytes;
        let taken = sum(|disk| disk.used_bytes.load(Relaxed)) + unwritten;
        taken / 3 > sum(|disk| disk.usable_bytes()).saturating_sub(unwritten)
            || self.claims.is_awaited()
            || (!self.has_disk_in_service() && self.has_full_disk())
    }
}

pub async fn run(core: Arc<Core>, bucket: Bucket) {
    let mut backoff = core.probe_interval;
    loop {
        let Some(task) = next_task(&core) else {
            core.signals.overflow.notified().await;
            continue;
        };
        let outcome = match &task {
            Task::Move(tile, id) => move_out(&core, &bucket, tile, *id).await,
            Task::SendTombstones(tile) => core.send_tombstones(tile).await,
        };
        core.change(|catalog| {
            catalog.overflow.failing = outcome.is_err();
            if let Some((id, _)) = catalog.overflow.moving.take() {
                catalog.edit(&id, |tile, tick| {
                    tile.untidy_since.get_or_insert(tick);
                    // The fault may be this tile's alone, so the others get their turn.
                    if outcome.is_err() {
                        tile.used = tick;
                    }
                });
            }
        });
        match outcome {
            Ok(()) => backoff = core.probe_interval,
            Err(error) => {
                tracing::warn!(%error, retry_in = ?backoff, "data stays on the local disks for now");
                tokio::time::sleep(backoff).await;
                backoff = backoff.saturating_mul(2).min(MAX_BACKOFF);
            }
        }
        tokio::task::yield_now().await;
    }
}

fn next_task(core: &Core) -> Option<Task> {
    let mut catalog = core.catalog.lock();
    let emptying = catalog.overflow.emptying;
    // Waiting for memory to be written out makes for fewer and larger segments in the bucket.
    let is_last_step = emptying && (catalog.is_written_out() || !core.has_disk_in_service());
    let movable = catalog
        .first(Queue::Movable)
        .filter(|_| is_last_step || core.is_crowded(&catalog));
    let unsent = catalog.first(Queue::Unsent).filter(|_| emptying);
    match (movable, unsent) {
        _ if catalog.has_stopped() => None,
        (Some((_, tile)), _) => {
            // Files' ids have 63 bits.
            let id = core.host.random() >> 1;
            catalog.overflow.moving = Some((tile.clone(), id));
            Some(Task::Move(tile, id))
        }
        (None, Some((_, tile))) => Some(Task::SendTombstones(tile)),
        (None, None) => {
            catalog.overflow.failing = false;
            None
        }
    }
}

/// As many segments as make one in the bucket, and at least one unless all their disks hang.
fn pick(survey: &Survey) -> Vec<Arc<Segment>> {
    let mut segments = survey.segments.clone();
    segments.retain(|segment| segment.disk.state() != DiskState::Hung);
    // Neighbours by name keep the result's bounds narrow.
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

async fn move_out(core: &Core, bucket: &Bucket, tile: &TileId, id: u64) -> Result<()> {
    // The merger now passes this tile over, but it may be at work on it still.
    drop(core.merge_turn.lock().await);
    let survey = Survey::take(&mut core.catalog.lock(), tile);
    let Some(survey) = survey.filter(|survey| !survey.segments.is_empty()) else {
        return Ok(());
    };
    let inputs = pick(&survey);
    if inputs.is_empty() {
        let message = format!("{tile} is on a disk that does not answer");
        return Err(Error::new(ErrorKind::Io, message));
    }
    match upload(core, bucket, &survey, inputs.clone(), id).await {
        Ok(()) => {}
        Err(error) if error.kind() == ErrorKind::Closed => return Ok(()),
        Err(error) => core.recheck(&inputs, error).await?,
    }
    // Segments count against their disk for as long as anyone holds them.
    drop((survey, inputs));
    await_room(core).await;
    Ok(())
}

async fn upload(
    core: &Core,
    bucket: &Bucket,
    survey: &Survey,
    inputs: Vec<Arc<Segment>>,
    id: u64,
) -> Result<()> {
    let Some(rewrite) = Rewrite::plan(core, survey, inputs).await? else {
        return Ok(());
    };
    let lease = core.catalog.lock().apps.lease(&survey.id.app);
    bucket.ensure_lease(&survey.id.app, lease).await?;
    let volume = bucket.tile_volume(&survey.id, core.shares.upload_parts);
    let lane = Lane::unlimited(Disk::in_bucket(
        volume,
        core.bucket_bytes.clone(),
        &core.host,
    ));
    let written = rewrite
        .write(core, &lane, rewrite.header(id), Catalog::has_stopped)
        .await;
    let installed = core.change(|catalog| {
        // Already, since cleaning up in a bucket that hangs takes long.
        catalog.overflow.failing = written.is_err() && !rewrite.is_overtaken();
        // After a stop the process may end at any time, and leave the local files half deleted.
        written.map(|output| !catalog.has_stopped() && rewrite.install(catalog, output))
    });
    if !matches!(installed, Ok(true)) {
        discard(&lane.disk, id).await;
    }
    installed.map(drop)
}

/// Deletes an upload that failed or is no longer wanted. The data stays if the index may have.
async fn discard(folder: &Disk, id: u64) {
    for role in [Role::Index, Role::Data] {
        match folder.remove(role.of(id)).await {
            Err(error) if !is_missing(&error) => {
                return tracing::warn!(%error, "an unwanted upload is left to a purge");
            }
            _ => {}
        }
    }
}

/// Lets the disks show the room that was made, so that no more is moved than must be and no
/// writer is refused meanwhile.
async fn await_room(core: &Core) {
    join_all(core.disks.iter().map(async |disk| {
        disk.sweep().await;
        // The disk's upkeep deals with a failure.
        disk.measure().await.ok();
    }))
    .await;
    let is_pending = || {
        let has_more = core.catalog.lock().first(Queue::Movable).is_some();
        !has_more && !core.has_disk_in_service()
    };
    let waiting = async {
        while is_pending() {
            core.signals.overflow.notified().await;
        }
    };
    tokio::time::timeout(core.probe_interval.saturating_mul(PROBES), waiting)
        .await
        .ok();
}
