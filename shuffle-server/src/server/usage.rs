//! A server's figures.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::Ordering::Relaxed;

use faro_blockstore::{Error, ErrorKind, Stats, TileSummary};
use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use rustix::process::{Resource, getrlimit};

use super::Server;
use super::accounts::Room;
use crate::clock::processor_time;

/// How long requests take, in seconds.
pub struct Waits {
    pub space: Histogram,
    pub fetch: Histogram,
}

impl Waits {
    pub fn new() -> Self {
        let [space, fetch] =
            [(); 2].map(|()| Histogram::new(exponential_buckets(0.000_25, 4.0, 9)));
        Self { space, fetch }
    }
}

pub fn stored_bytes(tile: &TileSummary) -> u64 {
    tile.memory_bytes + tile.disk_bytes + tile.bucket_bytes
}

impl Server {
    pub fn tiles(&self) -> Vec<TileSummary> {
        self.store.tiles()
    }

    pub fn usage(&self, tiles: &[TileSummary]) -> pb::Usage {
        let stats = self.store.stats();
        let disks = stats.disks.iter().map(|disk| pb::Disk {
            path: disk.path.display().to_string(),
            state: disk.state.to_string(),
            io: disk.io.clone(),
            free_bytes: disk.free_bytes,
            used_bytes: disk.used_bytes,
        });
        let blocks = self.healer.counts();
        pb::Usage {
            tiles: tiles.len() as u64,
            memory_budget_bytes: stats.memory_budget_bytes,
            memory_stored_bytes: stats.memory_stored_bytes,
            memory_work_bytes: stats.memory_work_bytes,
            disk_bytes: stats.disk_bytes,
            segments: stats.segments,
            put_bytes: stats.put_bytes,
            evicted_bytes: stats.evicted_bytes,
            memory_read_bytes: stats.memory_read_bytes,
            disk_read_bytes: stats.disk_read_bytes,
            lost_bytes: stats.lost_bytes,
            copied_bytes: self.copied_bytes.load(Relaxed),
            damaged_blocks: blocks.damaged,
            healed_blocks: blocks.healed,
            connections: self.connections.load(Relaxed),
            disks: disks.collect(),
            processor_us: processor_time().as_micros() as u64,
            max_open_files: getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX),
            object_store: self.settings.bucket.as_ref().map(|bucket| pb::ObjectStore {
                url: bucket.to_string(),
                attached_bytes: stats.bucket_bytes,
                uploaded_bytes: stats.uploaded_bytes,
                writes: stats.bucket_writes,
                reads: stats.bucket_reads,
                error: stats.bucket_error.clone(),
            }),
        }
    }

    /// Brings the accounts up to date with the store, and returns what they now rest on.
    pub(super) fn recount(&self) -> (Vec<TileSummary>, Stats) {
        let mut accounts = self.accounts.lock();
        let mut stored = HashMap::new();
        let (tiles, stats) = (self.tiles(), self.store.stats());
        for tile in &tiles {
            *stored.entry(tile.id.app.clone()).or_default() += stored_bytes(tile);
        }
        let usable: u64 = stats.disks.iter().map(|disk| disk.usable_bytes).sum();
        let left = usable.saturating_sub(stats.unwritten_bytes);
        let whole = usable + stats.disk_bytes;
        // Disks that overflow have no last tenth to share.
        let room = self
            .settings
            .bucket
            .as_ref()
            .map_or(Room { left, whole }, |_| Room::default());
        accounts.recount(stored, room, self.clock.now());
        (tiles, stats)
    }

    pub(super) async fn partition_sizes(
        &self,
        app: &AppId,
        shuffle: ShuffleId,
    ) -> Result<pb::PartitionSizes, Error> {
        let mut sizes = BTreeMap::<u32, u64>::new();
        for tile in self.store.tiles_of(app, shuffle) {
            let measured = match self.store.partition_bytes(&tile.id).await {
                Err(error) if error.kind() == ErrorKind::Unknown => continue,
                measured => measured?,
            };
            for (partition, bytes) in measured {
                *sizes.entry(partition).or_default() += bytes / u64::from(tile.spec.replicas);
            }
        }
        let (partitions, bytes) = sizes.into_iter().unzip();
        Ok(pb::PartitionSizes { partitions, bytes })
    }
}
