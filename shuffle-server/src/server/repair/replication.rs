//! Compares one tile among its holders, and sends them what is lacking.
//!
//! Masters name the holders as of their last heartbeats, which may miss the newest. So every server
//! is asked what it holds before it is sent a slice. A holder that is missed all the same costs only
//! a copy too many.

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use faro_blockstore::TileSummary;
use faro_net::{Cluster, Inventory, OutgoingSlice};
use faro_proto::wire::pb::{self, ServerState, failure::Code};
use faro_proto::{Attempt, SliceInfo};
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use futures::{StreamExt, TryStreamExt, stream};

use super::holders::{Holders, Item};
use super::pacer::Pacer;
use crate::common::placement::Site;
use crate::common::states::{is_leaving, is_written_off};

const PATIENCE: Duration = Duration::from_secs(10);
const SLICES_AT_ONCE: usize = 64;
const TOMBSTONES_AT_ONCE: usize = 32;

#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    /// A repair, in which this server's own copies count as replicas.
    Repair(&'a Pacer),
    /// A drain, in which they do not, because it is leaving.
    Drain,
}

pub struct Replication<'a> {
    cluster: &'a Cluster,
    tile: &'a TileSummary,
    mine: &'a Inventory,
    purpose: Purpose<'a>,
    replicas: usize,
    holders: Holders,
    /// Why the last target that was given up is of no use.
    obstacle: Option<String>,
}

impl<'a> Replication<'a> {
    pub fn new(
        cluster: &'a Cluster,
        tile: &'a TileSummary,
        mine: &'a Inventory,
        purpose: Purpose<'a>,
    ) -> Self {
        Self {
            cluster,
            tile,
            mine,
            purpose,
            replicas: tile.spec.replicas.into(),
            holders: Holders::of(mine),
            obstacle: None,
        }
    }

    /// Learns what the other holders have, and which servers could take more.
    pub async fn find_holders(&mut self, own: &Site) -> Result<()> {
        let tile = &self.tile.id;
        let request = pb::LocateRequest {
            group: Some(tile.group),
            confirm: true,
            skip_object_store: true,
            trust_heartbeats: true,
            ..Default::default()
        };
        let locating = self.cluster.locate_in(&tile.app, tile.shuffle, request);
        let locations = locating.await?;
        let is_other = |info: &&pb::ServerInfo| info.id() != own.server.id;
        let staying = |info: &&pb::ServerInfo| !is_leaving(info) && !is_written_off(info);
        let infos = Vec::from_iter(locations.holders(tile).filter(is_other).filter(staying));
        // Holders come first, so that a tile stays on few servers.
        let up = infos.iter().filter(|info| info.state() == ServerState::Up);
        let targets = up.copied().chain(locations.writable().filter(is_other));
        self.holders.targets.extend(targets.map(Site::new));
        let silent = self.ask(infos.into_iter().map(Site::new).collect()).await?;
        if let Purpose::Repair(_) = self.purpose {
            // It may be back in a moment, with all that it had.
            if let Some(cause) = silent {
                bail!(cause);
            }
            self.holders.add(own.clone(), self.mine);
        }
        Ok(())
    }

    /// Without its tombstone, a removed named block would come back with any stale copy.
    pub async fn copy_tombstones(&self) -> Result<()> {
        let tombstones = self.mine.removed.iter().flat_map(|&attempt| {
            let targets = self.holders.choose(Item::Tombstone(attempt), self.replicas);
            targets.into_iter().map(move |site| (site.server, attempt))
        });
        self.send_tombstones(tombstones.collect()).await
    }

    /// This server's slices that have too few copies, in order of name.
    pub async fn lacking(&mut self) -> Result<Vec<SliceInfo>> {
        let slices = self.mine.slices.iter();
        let items = Vec::from_iter(slices.clone().map(|slice| Item::Slice(slice.name)));
        self.ask_targets(&items).await?;
        let lacking = Vec::from_iter(slices.filter(|slice| self.lacks(slice)).copied());
        if !lacking.is_empty() && self.holders.targets.is_empty() {
            bail!("no other server takes writes{}", self.why());
        }
        Ok(lacking)
    }

    /// Sends slices to the best targets until each has its replicas, and adds to `sent_bytes`.
    pub async fn send(&mut self, slices: &[OutgoingSlice], sent_bytes: &AtomicU64) -> Result<()> {
        let item = |slice: &OutgoingSlice| Item::Slice(slice.info.name);
        let items = Vec::from_iter(slices.iter().map(item));
        loop {
            self.ask_targets(&items).await?;
            let mut copies = Vec::new();
            for slice in slices {
                let targets = self.holders.choose(item(slice), self.replicas);
                copies.extend(targets.into_iter().map(|target| (slice, target)));
            }
            if copies.is_empty() {
                break;
            }
            self.push_all(copies, sent_bytes).await?;
        }
        if slices.iter().any(|slice| self.lacks(&slice.info)) {
            let (replicas, why) = (self.replicas, self.why());
            bail!("too few servers take writes to keep {replicas} replicas{why}");
        }
        Ok(())
    }

    /// Makes copies side by side. A target that fails is given up, with those that it was still to get.
    async fn push_all(
        &mut self,
        copies: Vec<(&OutgoingSlice, Site)>,
        sent_bytes: &AtomicU64,
    ) -> Result<()> {
        let (cluster, purpose) = (self.cluster, self.purpose);
        let (mut copies, mut pushes) = (copies.into_iter(), FuturesUnordered::new());
        loop {
            while pushes.len() < SLICES_AT_ONCE
                && let Some((slice, target)) = copies.find(|(_, to)| self.holders.is_target(to))
            {
                pushes.push(async move {
                    if let Purpose::Repair(pacer) = purpose {
                        pacer.admit(slice.info.bytes).await;
                    }
                    let pushed = cluster.servers.push(&target.server, slice, PATIENCE).await;
                    (slice.info, target, pushed)
                });
            }
            match pushes.next().await {
                None => return Ok(()),
                Some((info, target, Ok(_))) => {
                    sent_bytes.fetch_add(info.bytes.into(), Relaxed);
                    self.holders.note_copy(&target, Item::Slice(info.name));
                }
                Some((.., Err(failure))) if failure.code() == Code::Removed => {
                    bail!("it is being removed")
                }
                Some((_, target, Err(failure))) => _ = self.give_up(&target, &failure),
            }
        }
    }

    fn lacks(&self, slice: &SliceInfo) -> bool {
        self.holders.lacks(Item::Slice(slice.name), self.replicas)
    }

    /// Asks servers what they hold, until all of the best targets for `items` have said.
    async fn ask_targets(&mut self, items: &[Item]) -> Result<()> {
        loop {
            let chosen = (items.iter()).flat_map(|&item| self.holders.choose(item, self.replicas));
            let unasked = chosen.filter(|site| !self.holders.knows(site));
            let unasked: BTreeMap<_, _> = unasked.map(|site| (site.server.id, site)).collect();
            if unasked.is_empty() {
                return Ok(());
            }
            self.ask(unasked.into_values().collect()).await?;
        }
    }

    /// Notes what `sites` hold. Gives up those that do not say, and returns why for one of them.
    async fn ask(&mut self, sites: Vec<Site>) -> Result<Option<String>> {
        let (servers, tile, first) = (&self.cluster.servers, &self.tile.id, Attempt::default());
        let lists = (sites.iter()).map(|site| servers.list(&site.server, tile, first, u32::MAX));
        let lists = join_all(lists).await;
        let (removed, mut silent) = (HashSet::<_>::from_iter(&self.mine.removed), None);
        for (site, list) in sites.into_iter().zip(lists) {
            let mut inventory = match list {
                Ok(inventory) => inventory,
                Err(failure) => {
                    silent = Some(self.give_up(&site, &failure));
                    continue;
                }
            };
            // A copy that raced with the removal of a named block must not outlive it.
            let attempts = inventory.slices.iter().map(|slice| slice.name.attempt);
            let stale: HashSet<_> = attempts.filter(|held| removed.contains(held)).collect();
            let tombstones = stale.iter().map(|&attempt| (site.server.clone(), attempt));
            self.send_tombstones(tombstones.collect()).await?;
            inventory.removed.extend(stale);
            let server = site.server.clone();
            if let Some(attempt) = self.holders.add(site, &inventory) {
                tracing::warn!(
                    "{server} holds other content under the name of {attempt} in {tile}"
                );
                self.obstacle = Some(format!("{server} holds other content as {attempt}"));
            }
        }
        Ok(silent)
    }

    async fn send_tombstones(&self, tombstones: Vec<(pb::ServerRef, Attempt)>) -> Result<()> {
        let (servers, TileSummary { id, spec, .. }) = (&self.cluster.servers, self.tile);
        let send = |(server, attempt): (pb::ServerRef, Attempt)| async move {
            let removal = servers.remove_attempt(&server, id, *spec, attempt).await;
            removal.map_err(|failure| anyhow!("{server}: {}", failure.message))
        };
        let sends = stream::iter(tombstones).map(send);
        let sent = sends.buffer_unordered(TOMBSTONES_AT_ONCE);
        sent.try_collect().await
    }

    fn give_up(&mut self, Site { server, .. }: &Site, failure: &pb::Failure) -> String {
        (self.holders.targets).retain(|site| site.server.id != server.id);
        let cause = format!("{server}: {}", failure.message);
        self.obstacle.insert(cause).clone()
    }

    /// The obstacle, as the end of a sentence.
    fn why(&self) -> String {
        let obstacle = self.obstacle.as_ref();
        obstacle.map_or(String::new(), |obstacle| format!(" ({obstacle})"))
    }
}
