//! Copies many tiles at once, within bounded memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::Result;
use faro_blockstore::{BlockStore, ErrorKind, TileSummary};
use faro_net::Cluster;
use faro_proto::{Attempt, SliceInfo};
use futures::{Stream, StreamExt, stream};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::reassembly::{Reassembler, batches};
use super::replication::{Purpose, Replication};
use super::scan::PAGE_BYTES;
use crate::common::placement::Site;
use crate::server::identity::Identity;
use crate::server::inventory::inventory;

/// Enough to keep a server's connections full when each tile is one small slice.
const TILES_AT_ONCE: usize = 128;

/// A tile's size in slices is known only once it is listed, so few are listed at once. Those that
/// are being compared have at most `COMPARED_SLICES` together, unless there is only one.
const LISTINGS_AT_ONCE: usize = 4;
const COMPARED_SLICES: usize = 1 << 16;

/// The heap for all slices that are being read or sent.
const HEAP_BYTES: usize = 24 << 20;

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
    listings: Semaphore,
    compared_slices: Semaphore,
    heap: Semaphore,
    copied_bytes: AtomicU64,
}

impl Copier {
    pub fn new(identity: &Identity, cluster: Arc<Cluster>, reassembler: Reassembler) -> Self {
        Self {
            site: Site::at(identity.server.clone(), &identity.labels),
            store: reassembler.store.clone(),
            cluster,
            reassembler,
            listings: Semaphore::new(LISTINGS_AT_ONCE),
            compared_slices: Semaphore::new(COMPARED_SLICES),
            heap: Semaphore::new(HEAP_BYTES),
            copied_bytes: AtomicU64::new(0),
        }
    }

    /// All that it has sent since the server started.
    pub fn copied_bytes(&self) -> u64 {
        self.copied_bytes.load(Relaxed)
    }

    /// Gives each of this server's slices and tombstones of `tiles` its replicas, and yields the
    /// tiles as they end. The work goes on only while the stream is polled.
    pub(super) fn copy(
        &self,
        tiles: Vec<TileSummary>,
        purpose: Purpose<'_>,
    ) -> impl Stream<Item = (TileSummary, Result<Copied>)> + Unpin {
        let copies = stream::iter(tiles).map(move |tile| async move {
            let outcome = self.copy_tile(&tile, purpose).await;
            (tile, outcome)
        });
        copies.buffer_unordered(TILES_AT_ONCE)
    }

    async fn copy_tile(&self, held: &TileSummary, purpose: Purpose<'_>) -> Result<Copied> {
        let listing = self.listings.acquire().await?;
        let mine = match inventory(&self.store, &held.id, Attempt::default(), u32::MAX).await {
            Err(error) if error.kind() == ErrorKind::Unknown => return Ok(Copied::default()),
            mine => mine?,
        };
        let items = mine.slices.len() + mine.removed.len();
        let _compared = take(&self.compared_slices, items.min(COMPARED_SLICES)).await?;
        drop(listing);

        let mut replication = Replication::new(&self.cluster, held, &mine, purpose);
        replication.find_holders(&self.site).await?;
        replication.copy_tombstones().await?;
        let lacking = replication.lacking().await?;
        let page_bytes = bytes_of(&mine.slices).min(PAGE_BYTES);
        let mut copied = Copied::default();
        for batch in batches(&lacking) {
            let _heap = take(&self.heap, (bytes_of(batch) + page_bytes).min(HEAP_BYTES)).await?;
            let slices = self.reassembler.read(&held.id, held.spec, batch).await?;
            replication.send(&slices, &self.copied_bytes).await?;
            copied.slices += slices.len();
            copied.unreadable += batch.len() - slices.len();
        }
        Ok(copied)
    }
}

async fn take(semaphore: &Semaphore, permits: usize) -> Result<SemaphorePermit<'_>> {
    Ok(semaphore.acquire_many(permits as u32).await?)
}

fn bytes_of(slices: &[SliceInfo]) -> usize {
    slices.iter().map(|slice| slice.bytes as usize).sum()
}
