//! Counts damaged blocks, and replaces them with sound ones from other servers.
//!
//! A reader's report is only a hint, since the damage may have happened on the wire. The healer
//! reads the blocks itself before it counts any.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use bytes::Bytes;
use faro_blockstore::{BlockStore, ErrorKind};
use faro_net::Cluster;
use faro_proto::block::Checksummer;
use faro_proto::wire::{Fetch, pb};
use faro_proto::{Attempt, BlockKey, SliceName, TileId, TileSpec};
use futures::{StreamExt, stream};
use parking_lot::Mutex;
use scopeguard::ScopeGuard;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::scan::{DamagedBlock, Scan};

/// The most reports that wait, and the most damaged blocks that are remembered. A report that does
/// not fit is made again by the block's next reader.
const MAX_REPORTS: usize = 1024;
const MAX_REMEMBERED: usize = 16_384;

/// Damage seldom ends with one block, and healing rewrites a whole segment. So the blocks that
/// follow a reported one are checked too, among this many slices.
const NEIGHBOURS: usize = 16_384;

/// How much damage is gathered before it is healed, which bounds the heap that healing takes.
const BATCH_BYTES: usize = 8 << 20;
const BATCH_BLOCKS: usize = 4096;

const FETCHES_AT_ONCE: usize = 16;
const FETCH_WITHIN: Duration = Duration::from_secs(10);

/// The wait before unhealed damage is tried again. It doubles up to the longest.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// How often the damage of tiles that have gone is forgotten. A tile may come again under its id.
const FORGET_EVERY: Duration = Duration::from_secs(10);

type BlockInTile = (TileId, BlockKey);

/// Blocks that were found damaged since the server started, and those of them that were replaced.
#[derive(Debug, Clone, Copy, Default)]
pub struct Counts {
    pub damaged: u64,
    pub healed: u64,
}

#[derive(Default)]
struct State {
    reports: BTreeSet<BlockInTile>,
    /// Found and not yet healed, so that each is counted once.
    damaged: BTreeSet<BlockInTile>,
    /// Blocks that could not be checked or healed, and are tried again after a pause.
    retries: BTreeSet<BlockInTile>,
    counts: Counts,
}

pub struct Healer {
    store: BlockStore,
    cluster: Arc<Cluster>,
    /// Without repair, damage is only counted.
    repairs: bool,
    state: Mutex<State>,
    reported: Notify,
    postponed: Notify,
}

impl Healer {
    pub fn new(store: BlockStore, cluster: Arc<Cluster>, repairs: bool) -> Self {
        Self {
            store,
            cluster,
            repairs,
            state: Mutex::default(),
            reported: Notify::new(),
            postponed: Notify::new(),
        }
    }

    pub fn counts(&self) -> Counts {
        self.state.lock().counts
    }

    /// Takes a reader's word that a block failed its checksum.
    pub fn report(&self, tile: TileId, key: BlockKey) {
        let (mut state, place) = (self.state.lock(), (tile, key));
        // Known damage is tried again at the healer's own pace, however often it is read.
        if state.reports.len() < MAX_REPORTS && !state.damaged.contains(&place) {
            state.reports.insert(place);
            self.reported.notify_one();
        }
    }

    /// Follows up reports for as long as the server runs.
    pub async fn run(self: Arc<Self>) {
        tokio::join!(self.follow_up_reports(), self.forget_gone_tiles());
    }

    async fn forget_gone_tiles(&self) {
        loop {
            sleep(FORGET_EVERY).await;
            let tile_of = |(tile, _): &BlockInTile| tile.clone();
            let mut gone: BTreeSet<_> = self.state.lock().damaged.iter().map(tile_of).collect();
            gone.retain(|tile| self.store.tile(tile).is_none());
            (self.state.lock().damaged).retain(|(tile, _)| !gone.contains(tile));
        }
    }

    async fn follow_up_reports(&self) {
        let (mut pause, mut known) = (SHORTEST_PAUSE, 0);
        loop {
            let found = self.counts().damaged;
            let has_news = std::mem::replace(&mut known, found) < found;
            if has_news || self.state.lock().retries.is_empty() {
                pause = SHORTEST_PAUSE;
            }
            let mut due = tokio::select! {
                () = self.reported.notified() => std::mem::take(&mut self.state.lock().reports),
                () = self.until_retry(pause) => {
                    pause = (pause * 2).min(LONGEST_PAUSE);
                    std::mem::take(&mut self.state.lock().retries)
                }
            };
            while let Some((tile, key)) = due.pop_first() {
                if let Err(cause) = self.follow_up(&tile, key, &mut due).await {
                    tracing::warn!("cannot heal {tile} yet: {cause:#}");
                }
            }
        }
    }

    /// Waits until there is something to try again, and then for `pause`.
    async fn until_retry(&self, pause: Duration) {
        while self.state.lock().retries.is_empty() {
            self.postponed.notified().await;
        }
        sleep(pause).await;
    }

    fn postpone(&self, tile: &TileId, keys: impl IntoIterator<Item = BlockKey>) {
        let retries = &mut self.state.lock().retries;
        let room = MAX_REMEMBERED.saturating_sub(retries.len());
        retries.extend(keys.into_iter().take(room).map(|key| (tile.clone(), key)));
        self.postponed.notify_one();
    }

    /// Heals the damage that starts at `key`, and takes the blocks that this covers out of `due`.
    /// After an error, the work is tried again later.
    async fn follow_up(
        &self,
        tile: &TileId,
        key: BlockKey,
        due: &mut BTreeSet<BlockInTile>,
    ) -> Result<()> {
        let Some(spec) = self.store.tile(tile).map(|held| held.spec) else {
            return Ok(());
        };
        let checked = self.check_around(tile, key).await;
        let damaged = checked.inspect_err(|_| self.postpone(tile, [key]))?;
        for block in &damaged {
            due.remove(&(tile.clone(), block.key));
        }
        self.heal(tile, spec, damaged).await
    }

    /// The damaged blocks among the one at `key` and its neighbours.
    async fn check_around(&self, tile: &TileId, key: BlockKey) -> Result<Vec<DamagedBlock>> {
        let first = SliceName {
            attempt: Attempt::default(),
            run: 0,
        };
        let listing = self.store.slices(tile, first, u32::MAX, NEIGHBOURS).await?;
        let neighbours = listing.slices.iter().map(|slice| slice.name.attempt);
        let attempts = BTreeSet::from_iter(neighbours.chain([key.attempt]));
        // A read fails as a whole if any of its attempts is lost, so the reported one gets a second
        // try by itself.
        for attempts in [Vec::from_iter(attempts), vec![key.attempt]] {
            match self.find_damage(tile, attempts, key).await {
                Ok(damaged) => return Ok(damaged),
                Err(error) => match error.kind() {
                    ErrorKind::Lost | ErrorKind::Removed | ErrorKind::Unknown => {}
                    _ => return Err(error.into()),
                },
            }
        }
        Ok(Vec::new())
    }

    /// The damaged blocks from `from` up to the first page that has none.
    async fn find_damage(
        &self,
        tile: &TileId,
        attempts: Vec<Attempt>,
        from: BlockKey,
    ) -> Result<Vec<DamagedBlock>, faro_blockstore::Error> {
        let mut scan = Scan::new(&self.store, tile, attempts, from);
        let mut damaged = Vec::new();
        while let Some(page) = scan.next_page().await?
            && !page.damaged.is_empty()
        {
            damaged.extend(page.damaged);
            let bytes: usize = damaged.iter().map(|block| block.bytes).sum();
            if bytes >= BATCH_BYTES || damaged.len() >= BATCH_BLOCKS {
                if let Some(rest) = scan.position() {
                    self.report(tile.clone(), rest);
                }
                break;
            }
        }
        Ok(damaged)
    }

    /// Counts `damaged`, and replaces what it can. It fails if a replica should have had the rest,
    /// which the healer then tries again by itself.
    pub async fn heal(
        &self,
        tile: &TileId,
        spec: TileSpec,
        damaged: Vec<DamagedBlock>,
    ) -> Result<()> {
        self.count(tile, &damaged);
        if damaged.is_empty() || !self.repairs || spec.replicas == 1 {
            return Ok(());
        }
        // A guard, since a drain that is called off drops this future.
        let keys = Vec::from_iter(damaged.iter().map(|block| block.key));
        let retry = scopeguard::guard(keys, |mut keys| {
            keys.retain(|&key| self.state.lock().damaged.contains(&(tile.clone(), key)));
            self.postpone(tile, keys);
        });
        self.replace(tile, damaged).await?;
        ScopeGuard::into_inner(retry);
        Ok(())
    }

    async fn replace(&self, tile: &TileId, mut lacking: Vec<DamagedBlock>) -> Result<()> {
        let mut sound = Vec::new();
        for holder in self.other_holders(tile).await? {
            let found = self.fetch_from(&holder, tile, &lacking).await;
            let keys: BTreeSet<_> = found.iter().map(|(key, ..)| *key).collect();
            lacking.retain(|block| !keys.contains(&block.key));
            sound.extend(found);
        }
        if !sound.is_empty() {
            let replaced = self.store.replace_blocks(tile, &sound).await?;
            self.count_healed(tile, replaced);
        }
        let left = lacking.len();
        if left > 0 {
            bail!("no other server gives a sound copy of {left} blocks");
        }
        Ok(())
    }

    fn count(&self, tile: &TileId, damaged: &[DamagedBlock]) {
        let (mut state, mut new) = (self.state.lock(), Vec::new());
        for block in damaged {
            if state.damaged.len() >= MAX_REMEMBERED {
                state.damaged.pop_first();
            }
            if state.damaged.insert((tile.clone(), block.key)) {
                new.push(block.key);
            }
        }
        let count = new.len();
        state.counts.damaged += count as u64;
        if let Some(first) = new.first() {
            let place = format!("partition {} of {}", first.partition, first.attempt);
            tracing::warn!("{count} blocks of {tile} are damaged, the first in {place}");
        }
    }

    fn count_healed(&self, tile: &TileId, mut replaced: BTreeSet<BlockKey>) {
        let mut state = self.state.lock();
        replaced.retain(|key| state.damaged.remove(&(tile.clone(), *key)));
        state.counts.healed += replaced.len() as u64;
        if !replaced.is_empty() {
            tracing::info!("replaced {} damaged blocks of {tile}", replaced.len());
        }
    }

    async fn other_holders(&self, tile: &TileId) -> Result<Vec<pb::ServerRef>> {
        let locations = self.cluster.locate(tile, Vec::new(), false).await?;
        let holders = locations.holders(tile).map(pb::ServerInfo::reference);
        let own_id = self.store.server_id().0;
        Ok(holders.filter(|holder| holder.id != own_id).collect())
    }

    /// The sound copies that `holder` has of `blocks`. It is not asked again once it has timed out.
    async fn fetch_from(
        &self,
        holder: &pb::ServerRef,
        tile: &TileId,
        blocks: &[DamagedBlock],
    ) -> Vec<(BlockKey, u64, Bytes)> {
        let mut fetches = stream::iter(blocks.iter().copied())
            .map(|block| timeout(FETCH_WITHIN, self.fetch_block(holder, tile, block)))
            .buffer_unordered(FETCHES_AT_ONCE);
        let mut found = Vec::new();
        while let Some(Ok(block)) = fetches.next().await {
            found.extend(block);
        }
        found
    }

    async fn fetch_block(
        &self,
        holder: &pb::ServerRef,
        tile: &TileId,
        damaged: DamagedBlock,
    ) -> Option<(BlockKey, u64, Bytes)> {
        let (key, fingerprint, bytes) = (damaged.key, damaged.fingerprint, damaged.bytes);
        let fetch = Fetch {
            tile: tile.clone(),
            attempts: vec![key.attempt],
            from: key,
            end_partition: key.partition + 1,
            max_bytes: bytes,
            with_fingerprints: true,
        };
        let page = self.cluster.servers.fetch(holder, &fetch).await.ok()?;
        let is_same = page.blocks.first() == Some(&(key, bytes as u32))
            && page.fingerprints.first() == Some(&fingerprint);
        let block = page.body.get(..bytes).filter(|_| is_same)?;
        let checksummer = Checksummer::new(&tile.app, tile.shuffle);
        checksummer.verify(key.attempt, key.partition, block).ok()?;
        Some((key, fingerprint, page.body.slice_ref(block)))
    }
}
