//! Restores the replicas of the tiles that a loss may have touched.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use faro_blockstore::{BlockStore, TileSummary};
use faro_net::REPLICAS_WITHIN;
use faro_proto::wire::pb::ServerState;
use faro_proto::{StorageLevel, TileId};
use futures::StreamExt;
use tokio::time::sleep;

use super::copier::Copier;
use super::pacer::Pacer;
use super::replication::Purpose;
use super::suspects::{Scope, Suspects};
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
    pub suspects: Arc<Suspects>,
    /// Zero turns repair off.
    pub bytes_per_second: u64,
}

impl Repairer {
    /// Checks the tiles that the masters suspect, for as long as the server runs.
    pub async fn run(self) {
        let pacer = (self.bytes_per_second > 0).then(|| Pacer::new(self.bytes_per_second));
        let (mut due, mut pause) = (BTreeSet::new(), SHORTEST_PAUSE);
        loop {
            let scope = tokio::select! {
                scope = self.suspects.take() => Some(scope),
                () = sleep(pause), if !due.is_empty() => None,
            };
            let Some(pacer) = &pacer else { continue };
            pause = (pause * 2).min(LONGEST_PAUSE);
            if let Some(scope) = scope {
                sleep(REPLICAS_WITHIN).await;
                due.extend(self.tiles_in(scope));
                pause = SHORTEST_PAUSE;
            }
            // A drain needs the copier's memory, which a slow repair could hold for long.
            let mut states = self.lifecycle.subscribe();
            let stays = |state: &_| matches!(state, ServerState::Up | ServerState::Cordoned);
            let obstacle = tokio::select! {
                biased;
                _ = states.wait_for(|state| !stays(state)) => None,
                obstacle = self.check(&mut due, pacer) => obstacle,
            };
            if let Some(obstacle) = obstacle.filter(|_| pause == LONGEST_PAUSE) {
                tracing::warn!("{} tiles lack replicas, such as {obstacle}", due.len());
            }
        }
    }

    fn tiles_in(&self, scope: Scope) -> Vec<TileId> {
        let written = match scope.written_within() {
            Some(time) => self.lifecycle.recent_writes.within(time),
            None => Some(Vec::new()),
        };
        match written.filter(|_| !scope.all) {
            Some(written) => scope.tiles.into_iter().chain(written).collect(),
            None => Vec::from_iter(self.store.tiles().into_iter().map(|tile| tile.id)),
        }
    }

    /// Takes each tile out of `due` once it has its replicas. Returns why one of the others has not.
    async fn check(&self, due: &mut BTreeSet<TileId>, pacer: &Pacer) -> Option<String> {
        let held = due.iter().filter_map(|id| self.store.tile(id));
        let tiles = Vec::from_iter(held.filter(is_repaired));
        *due = tiles.iter().map(|tile| tile.id.clone()).collect();
        let (mut checked, mut copied, mut obstacle) = (0, 0, None);
        let mut outcomes = self.copier.copy(tiles, Purpose::Repair(pacer));
        while let Some((tile, outcome)) = outcomes.next().await {
            match outcome {
                Ok(done) => {
                    if done.slices > 0 {
                        // The server that took them may die before it reports the tile.
                        self.lifecycle.recent_writes.note(&tile.id);
                    }
                    due.remove(&tile.id);
                    checked += 1;
                    copied += done.slices;
                }
                Err(cause) => obstacle = Some(format!("{}: {cause:#}", tile.id)),
            }
        }
        if checked > 0 {
            tracing::info!("a repair checked {checked} tiles, and copied {copied} slices");
        }
        obstacle
    }
}
