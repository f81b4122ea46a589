//! Passes over a server's tiles after a loss, and restores their replicas.

use std::sync::Arc;
use std::time::Duration;

use faro_blockstore::{BlockStore, TileSummary};
use faro_net::REPLICAS_WITHIN;
use faro_proto::StorageLevel;
use faro_proto::wire::pb::ServerState;
use tokio::sync::Notify;
use tokio::time::sleep;

use super::copier::{Copier, Purpose};
use crate::server::lifecycle::Lifecycle;

/// The wait before a repair tries its unfinished tiles again. It doubles up to the longest.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Copies of `MEMORY_ONLY` data would use up the free memory, and the next writer would then push
/// out other such data, perhaps its last copy.
fn is_repaired(tile: &TileSummary) -> bool {
    tile.spec.replicas > 1 && tile.spec.level != StorageLevel::MemoryOnly && !tile.is_in_bucket
}

pub struct Repairer {
    pub store: BlockStore,
    pub lifecycle: Arc<Lifecycle>,
    pub copier: Arc<Copier>,
    /// Notified whenever a master reports a change that may have cost replicas.
    pub wanted: Arc<Notify>,
    /// Zero turns repair off.
    pub bytes_per_second: u64,
}

impl Repairer {
    /// Restores the replica count of this server's tiles whenever that is wanted.
    pub async fn run(self) {
        let bytes_per_second = self.bytes_per_second;
        if bytes_per_second == 0 {
            return;
        }
        let mut due: Vec<TileSummary> = Vec::new();
        let mut pause = SHORTEST_PAUSE;
        loop {
            tokio::select! {
                () = self.wanted.notified() => {
                    sleep(REPLICAS_WITHIN).await;
                    due = self.store.tiles().into_iter().filter(is_repaired).collect();
                    pause = SHORTEST_PAUSE;
                }
                () = sleep(pause), if !due.is_empty() => pause = (pause * 2).min(LONGEST_PAUSE),
            }
            let (mut copied, mut obstacle) = (0, None);
            for tile in std::mem::take(&mut due) {
                let state = self.lifecycle.state();
                if !matches!(state, ServerState::Up | ServerState::Cordoned) {
                    break;
                }
                let purpose = Purpose::Repair { bytes_per_second };
                match self.copier.copy_tile(&tile, purpose).await {
                    Ok(done) => copied += done.slices,
                    Err(cause) => {
                        obstacle = Some(format!("{}: {cause:#}", tile.id));
                        due.push(tile);
                    }
                }
            }
            if copied > 0 {
                tracing::info!("a repair copied {copied} slices");
            }
            if let Some(obstacle) = obstacle.filter(|_| pause == LONGEST_PAUSE) {
                tracing::warn!("{} tiles lack replicas, such as {obstacle}", due.len());
            }
        }
    }
}
