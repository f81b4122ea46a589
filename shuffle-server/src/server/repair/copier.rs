//! Compares one tile among all its holders, and copies what is lacking.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use faro_blockstore::{BlockStore, ErrorKind};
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

    /// Gives each of this server's slices and tombstones of `tile` its replicas.
    pub(super) async fn copy_tile(
        &self,
        tile: &TileId,
        spec: TileSpec,
        purpose: Purpose,
    ) -> Result<Copied> {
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
        let mut copied = 0;
        for batch in batches(&lacking) {
            for slice in self.reassembler.read(tile, spec, batch).await? {
                self.replicate(&slice, &mut holders).await?;
                copied += 1;
                if let Purpose::Repair { bytes_per_second } = purpose {
                    sleep(Duration::from_secs_f64(
                        f64::from(slice.info.bytes) / bytes_per_second as f64,
                    ))
                    .await;
                }
            }
        }
        let unreadable = lacking.len() - copied;
        Ok(Copied {
            slices: copied,
            unreadable,
        })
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
        let locations = self
            .cluster
            .locate_in(&tile.app, tile.shuffle, request)
            .await?;
        let is_other = |info: &&pb::ServerInfo| info.id() != self.site.server.id;
        let staying = |info: &&pb::ServerInfo| !is_leaving(info) && !is_written_off(info);
        let infos: Vec<_> = locations
            .holders(tile)
            .filter(is_other)
            .filter(staying)
            .collect();
        let lists = infos.iter().map(|info| async {
            self.cluster
                .servers
                .list(&info.reference(), tile, Attempt::default(), u32::MAX)
                .await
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
            holders
                .targets
                .extend((info.state() == ServerState::Up).then(|| Site::new(info)));
        }
        holders
            .targets
            .extend(locations.writable().filter(is_other).map(Site::new));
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
        let send = |(server, attempt): (pb::ServerRef, Attempt)| async move {
            let removal = self
                .cluster
                .servers
                .remove_attempt(&server, tile, spec, attempt);
            (removal.await).map_err(|failure| anyhow!("{server}: {}", failure.message))
        };
        let sends = stream::iter(tombstones).map(send);
        sends
            .buffer_unordered(TOMBSTONES_AT_ONCE)
            .try_collect()
            .await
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
            match self
                .cluster
                .servers
                .push(&target.server, slice, PATIENCE)
                .await
            {
                Ok(_) => {
                    self.copied_bytes
                        .fetch_add(slice.info.bytes.into(), Relaxed);
                    holders.note_copy(target, item);
                }
                Err(failure) if failure.code() == Code::Removed => bail!("it is being removed"),
                Err(failure) => {
                    obstacle = Some(format!(" ({}: {})", target.server, failure.message));
                    holders
                        .targets
                        .retain(|site| site.server.id != target.server.id);
                }
            }
        }
        Ok(())
    }
}
