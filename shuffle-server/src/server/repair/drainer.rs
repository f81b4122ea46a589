//! Moves a server's data to the object store or to other servers, so that it can be taken away.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use faro_blockstore::{BlockStore, DiskState, DiskStats, TileSummary};
use faro_proto::wire::pb::{self, ServerState};
use faro_proto::{StorageLevel, TileId};
use futures::StreamExt;
use parking_lot::Mutex;
use tokio::time::sleep;

use super::copier::Copier;
use super::replication::Purpose;
use crate::server::heartbeats::Heartbeats;
use crate::server::lifecycle::Lifecycle;
use crate::server::standing::Standing;

/// How often a drain looks how far the store has got with the object store.
const UPLOAD_POLL: Duration = Duration::from_millis(100);

/// How many tiles that have not got there yet one such look goes through.
const TILES_PER_POLL: usize = 64;

const PAUSE_AFTER_OBSTACLE: Duration = Duration::from_secs(1);

pub struct Drainer {
    pub store: BlockStore,
    pub has_bucket: bool,
    pub lifecycle: Arc<Lifecycle>,
    pub standing: Arc<Standing>,
    pub copier: Arc<Copier>,
    pub heartbeats: Arc<Heartbeats>,
    /// How far the drain under way has got, or else the last one.
    pub progress: Mutex<pb::DrainProgress>,
}

impl Drainer {
    /// Drains whenever the server is told to, for as long as it stays so.
    pub async fn run(self: Arc<Self>) {
        let mut states = self.lifecycle.subscribe();
        let is_draining = |state: &ServerState| *state == ServerState::Draining;
        while states.wait_for(is_draining).await.is_ok() {
            *self.progress.lock() = pb::DrainProgress::default();
            tokio::select! {
                _ = states.changed() => states.mark_changed(),
                () = self.drain() => {
                    self.standing.finish_drain(|| matches!(states.has_changed(), Ok(false))).await;
                    self.heartbeats.send_now().await;
                }
            }
            self.store.set_emptying(false);
        }
    }

    /// Ends with a pass that finds nothing left to do.
    async fn drain(&self) {
        self.lifecycle.writes_ended().await;
        self.store.set_emptying(self.has_bucket);
        while self.pass().await {}
    }

    /// Goes on until every tile has been seen elsewhere, and says whether that took any copying or
    /// waiting. What was seen first may then have been lost, and new tombstones may have come.
    async fn pass(&self) -> bool {
        let mut left = VecDeque::from_iter(self.store.tiles().into_iter().map(|tile| tile.id));
        let (total, mut had_work) = (left.len(), false);
        self.progress.lock().unreadable_slices = 0;
        loop {
            let stats = self.store.stats();
            // Data gets to the object store only by way of a disk.
            let works = |disk: &DiskStats| matches!(disk.state, DiskState::Ok | DiskState::Full);
            let uploads = self.has_bucket && stats.disks.iter().any(works);
            let to_copy = self.sift(&mut left, uploads);
            let mut obstacle = stats.bucket_error.filter(|_| !left.is_empty());
            let mut done = total - left.len() - to_copy.len();
            self.note_progress(done, total);
            let mut outcomes = self.copier.copy(to_copy, Purpose::Drain);
            while let Some((tile, outcome)) = outcomes.next().await {
                match outcome {
                    Ok(copied) => {
                        had_work |= copied.slices > 0;
                        done += 1;
                        self.note_progress(done, total);
                        self.progress.lock().unreadable_slices += copied.unreadable as u64;
                    }
                    Err(cause) => {
                        obstacle = Some(format!("{}: {cause:#}", tile.id));
                        left.push_front(tile.id);
                    }
                }
            }
            let pause = (obstacle.as_ref()).map_or(UPLOAD_POLL, |_| PAUSE_AFTER_OBSTACLE);
            self.progress.lock().obstacle = obstacle.unwrap_or_default();
            if left.is_empty() {
                return had_work;
            }
            had_work = true;
            sleep(pause).await;
        }
    }

    /// Takes out of `left` the tiles that are gone or in the object store, and those that must go to
    /// other servers, which it returns. If the store `uploads`, that is only what may not leave memory.
    fn sift(&self, left: &mut VecDeque<TileId>, uploads: bool) -> Vec<TileSummary> {
        let (mut to_copy, mut awaited) = (Vec::new(), Vec::new());
        while awaited.len() < TILES_PER_POLL
            && let Some(id) = left.pop_front()
        {
            match self.store.tile(&id).filter(|tile| !tile.is_in_bucket) {
                Some(tile) if uploads && tile.spec.level != StorageLevel::MemoryOnly => {
                    awaited.push(id)
                }
                tile => to_copy.extend(tile),
            }
        }
        left.extend(awaited);
        to_copy
    }

    fn note_progress(&self, done: usize, total: usize) {
        let mut progress = self.progress.lock();
        progress.tiles_total = total as u64;
        progress.tiles_done = progress.tiles_done.max(done as u64).min(total as u64);
    }
}
