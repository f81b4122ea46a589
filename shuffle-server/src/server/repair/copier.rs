//! Compares one tile among all its holders, and copies what is lacking.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use faro_blockstore::{BlockStore, ErrorKind, TileSummary};
use faro_net::{Cluster, Inventory, OutgoingSlice};
use faro_proto::wire::pb::{self, ServerState, failure::Code};
use faro_proto::{Attempt, TileId, TileSpec};
use futures::future::join_all;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::sleep;

use super::holders::{Holders, Item};
use super::reassembly::{Reassembler, batches};
use crate::common::placement::Site;
use crate::common::states::{is_leaving, is_written_off};
use crate::server::identity::Identity;
use crate::server::inventory::inventory;

const PATIENCE: Duration = Duration::from_secs(10);
const TOMBSTONES_AT_ONCE: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A repair, in which this server's own copies count as replicas.
    Repair { bytes_per_second: u64 },
    /// A drain, in which they do not, because it is leaving.
    Drain,
}

/// How many slices were copied, and how many needed it but are lost or damaged here.
#[derive(Debug, Default)]
pub struct Copied {
    pub slices: usize,
    pub unreadable: usize,
}

pub struct Copier {
    /// This server.
    site: Site,
    store: BlockStore,
    cluster: Arc<Cluster>,
    reassembler: Reassembler,
    copied_bytes: AtomicU64,
}

impl Copier {
    pub fn new(identity: &Identity, cluster: Arc<Cluster>, reassembler: Reassembler) -> Self {
        Self {
            site: Site::at(identity.server.clone(), &identity.labels),
            store: reassembler.store.clone(),
            cluster,
            reassembler,
            copied_bytes: AtomicU64::new(0),
        }
    }

    /// All that it has sent since the server started.
    pub fn copied_bytes(&self) -> u64 {
        self.copied_bytes.load(Relaxed)
    }

    /// Gives each of this server's slices and tombstones of a tile its replicas.
    pub(super) async fn copy_tile(&self, held: &TileSummary, purpose: Purpose) -> Result<Copied> {
        let (tile, spec) = (&held.id, held.spec);
        let mine = match inventory(&self.store, tile, Attempt::default(), u32::MAX).await {
            Err(error) if error.kind() == ErrorKind::Unknown => return Ok(Copied::default()),
            mine => mine?,
        };
        let mut holders = self.holders(tile, spec, &mine, purpose).await?;
        let replicas = usize::from(spec.replicas);
        // Without its tombstone, a removed named block would come back with any stale copy.
        let tombstones = mine.removed.iter().flat_map(|&attempt| {
            let targets = holders.choose(Item::Tombstone(attempt), replicas);
            targets.into_iter().map(move |site| (site.server, attempt))
        });
        let tombstones = tombstones.collect();
        self.send_tombstones(tile, spec, tombstones).await?;

        let mut lacking = mine.slices;
        lacking.retain(|slice| {
            holders.copies(Item::Slice(slice.name)) < replicas
                && holders.copies(Item::Tombstone(slice.name.attempt)) == 0
        });
        if !lacking.is_empty() && holders.targets.is_empty() {
            bail!("no other server takes writes");
        }
        let mut slices = 0;
        for batch in batches(&lacking) {
            for slice in self.reassembler.read(tile, spec, batch).await? {
                self.replicate(&slice, &mut holders).await?;
                slices += 1;
                if let Purpose::Repair { bytes_per_second } = purpose {
                    let seconds = f64::from(slice.info.bytes) / bytes_per_second as f64;
                    sleep(Duration::from_secs_f64(seconds)).await;
                }
            }
        }
        let unreadable = lacking.len() - slices;
        Ok(Copied { slices, unreadable })
    }

    async fn holders(
        &self,
        tile: &TileId,
        spec: TileSpec,
        mine: &Inventory,
        purpose: Purpose,
    ) -> Result<Holders> {
        let request = pb::LocateRequest {
            group: Some(tile.group),
            confirm: true,
            skip_object_store: true,
            ..Default::default()
        };
        let (cluster, servers) = (&self.cluster, &self.cluster.servers);
        let locations = cluster.locate_in(&tile.app, tile.shuffle, request).await?;
        let is_other = |info: &&pb::ServerInfo| info.id() != self.site.server.id;
        let staying = |info: &&pb::ServerInfo| !is_leaving(info) && !is_written_off(info);
        let infos = Vec::from_iter(locations.holders(tile).filter(is_other).filter(staying));
        let lists = infos.iter().map(|info| async {
            let (holder, first) = (info.reference(), Attempt::default());
            servers.list(&holder, tile, first, u32::MAX).await
        });
        let removed: HashSet<_> = mine.removed.iter().collect();
        let mut holders = Holders::of(mine);
        for (info, list) in infos.iter().zip(join_all(lists).await) {
            let mut inventory = match list {
                Ok(inventory) => inventory,
                Err(_) if purpose == Purpose::Drain => continue,
                // It may be back in a moment, with all that it had.
                Err(failure) => bail!("{}: {}", info.reference(), failure.message),
            };
            // A copy that raced with the removal of a named block must not outlive it.
            let attempts = inventory.slices.iter().map(|slice| slice.name.attempt);
            let stale: HashSet<_> = attempts.filter(|held| removed.contains(held)).collect();
            let tombstones = stale.iter().map(|&attempt| (info.reference(), attempt));
            let tombstones = tombstones.collect();
            self.send_tombstones(tile, spec, tombstones).await?;
            inventory.removed.extend(stale);
            holders.add(Site::new(info), &inventory);
            // Holders come first, so that a tile stays on few servers.
            if info.state() == ServerState::Up {
                holders.targets.push(Site::new(info));
            }
        }
        let others = locations.writable().filter(is_other);
        holders.targets.extend(others.map(Site::new));
        if purpose != Purpose::Drain {
            holders.add(self.site.clone(), mine);
        }
        for (server, attempt) in holders.conflicts() {
            tracing::warn!("{server} holds other content under the name of {attempt} in {tile}");
        }
        Ok(holders)
    }

    async fn send_tombstones(
        &self,
        tile: &TileId,
        spec: TileSpec,
        tombstones: Vec<(pb::ServerRef, Attempt)>,
    ) -> Result<()> {
        let servers = &self.cluster.servers;
        let send = |(server, attempt): (pb::ServerRef, Attempt)| async move {
            let removal = servers.remove_attempt(&server, tile, spec, attempt).await;
            removal.map_err(|failure| anyhow!("{server}: {}", failure.message))
        };
        let sends = stream::iter(tombstones).map(send);
        let sent = sends.buffer_unordered(TOMBSTONES_AT_ONCE);
        sent.try_collect().await
    }

    /// Sends a slice to the best targets until it has its replicas. One that fails is not tried again.
    async fn replicate(&self, slice: &OutgoingSlice, holders: &mut Holders) -> Result<()> {
        let (item, replicas) = (Item::Slice(slice.info.name), slice.spec.replicas.into());
        let mut obstacle = (holders.conflicts().next())
            .map(|(server, attempt)| format!(" ({server} holds other content as {attempt})"));
        while holders.copies(item) < replicas {
            let Some(target) = holders.choose(item, replicas).into_iter().next() else {
                let obstacle = obstacle.unwrap_or_default();
                bail!("too few servers take writes to keep {replicas} replicas{obstacle}");
            };
            let server = &target.server;
            match self.cluster.servers.push(server, slice, PATIENCE).await {
                Ok(_) => {
                    self.copied_bytes
                        .fetch_add(slice.info.bytes.into(), Relaxed);
                    holders.note_copy(target, item);
                }
                Err(failure) if failure.code() == Code::Removed => bail!("it is being removed"),
                Err(failure) => {
                    obstacle = Some(format!(" ({server}: {})", failure.message));
                    holders.targets.retain(|site| site.server.id != server.id);
                }
            }
        }
        Ok(())
    }
}
