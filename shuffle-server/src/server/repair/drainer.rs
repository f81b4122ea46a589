//! Moves a server's data to the object store or to other servers, so that it can be taken away.

use std::sync::Arc;
use std::time::Duration;

use faro_blockstore::{BlockStore, DiskState, DiskStats};
use faro_proto::StorageLevel;
use faro_proto::wire::pb::{self, ServerState};
use parking_lot::Mutex;
use tokio::time::sleep;

use super::copier::{Copier, Purpose};
use crate::server::heartbeats::Heartbeats;
use crate::server::lifecycle::Lifecycle;

/// How often a drain looks how far the store has got with the object store.
const UPLOAD_POLL: Duration = Duration::from_millis(100);

const PAUSE_AFTER_OBSTACLE: Duration = Duration::from_secs(1);

pub struct Drainer {
    pub store: BlockStore,
    pub has_bucket: bool,
    pub lifecycle: Arc<Lifecycle>,
    pub copier: Arc<Copier>,
    pub heartbeats: Arc<Heartbeats>,
    /// That of the drain under way, or else of the last one.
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
                    self.lifecycle.move_to(ServerState::Drained, |state| state == ServerState::Draining);
                    tracing::info!("drained: all that this server can read is elsewhere too");
                    self.heartbeats.send_now().await;
                }
            }
            self.store.set_emptying(false);
        }
    }

    /// Ends with a pass that finds nothing left to copy. With an object store, only what may not leave
    /// memory goes to other servers.
    async fn drain(&self) {
        self.lifecycle.writes_ended().await;
        let uploads = self.has_bucket;
        self.store.set_emptying(uploads);
        loop {
            let tiles = self.store.tiles();
            // Data gets to the object store only by way of a disk.
            let works = |disk: &DiskStats| matches!(disk.state, DiskState::Ok | DiskState::Full);
            let uploads = uploads && self.store.stats().disks.iter().any(works);
            let (mut done, mut copied, mut unreadable, mut obstacle) = (0, 0, 0, String::new());
            for tile in &tiles {
                if tile.is_in_bucket {
                    done += 1;
                } else if uploads && tile.spec.level != StorageLevel::MemoryOnly {
                    obstacle = self.store.stats().bucket_error.unwrap_or(obstacle);
                } else {
                    match self.copier.copy_tile(tile, Purpose::Drain).await {
                        Ok(outcome) => {
                            done += 1;
                            copied += outcome.slices;
                            unreadable += outcome.unreadable as u64;
                        }
                        Err(cause) => obstacle = format!("{}: {cause:#}", tile.id),
                    }
                }
                let mut progress = self.progress.lock();
                progress.unreadable_slices = unreadable;
                progress.tiles_total = tiles.len() as u64;
                progress.tiles_done = progress.tiles_done.max(done).min(progress.tiles_total);
            }
            self.progress.lock().obstacle.clone_from(&obstacle);
            match (done == tiles.len() as u64, copied) {
                (true, 0) => return,
                (true, _) => {}
                (false, _) if obstacle.is_empty() => sleep(UPLOAD_POLL).await,
                (false, _) => sleep(PAUSE_AFTER_OBSTACLE).await,
            }
        }
    }
}
