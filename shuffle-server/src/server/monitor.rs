//! How a server is doing, for masters, operators and metrics.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use faro_blockstore::{BlockStore, Bucket, Error, ErrorKind, Stats};
use faro_host::Host;
use faro_proto::wire::pb::{self, ServerState};
use faro_proto::{AppId, ShuffleId};

use super::data::DataService;
use super::heartbeats::Heartbeats;
use super::identity::Identity;
use super::lifecycle::Lifecycle;
use super::quota::Quotas;
use super::repair::{Copier, Drainer, Healer};
use super::standing::Standing;
use crate::common::disks;

/// Reads the figures of the other parts, and changes nothing.
pub struct Monitor {
    pub(super) host: Host,
    pub(super) identity: Arc<Identity>,
    pub(super) store: BlockStore,
    pub(super) bucket: Option<Bucket>,
    pub(super) lifecycle: Arc<Lifecycle>,
    pub(super) standing: Arc<Standing>,
    pub(super) heartbeats: Arc<Heartbeats>,
    pub(super) quotas: Arc<Quotas>,
    pub(super) data: Arc<DataService>,
    pub(super) healer: Arc<Healer>,
    pub(super) copier: Arc<Copier>,
    pub(super) drainer: Arc<Drainer>,
}

impl Monitor {
    /// Why the server should get no traffic, if there is a reason. Having lost its masters is none,
    /// since running stages still need it, and may look it up by its name.
    pub fn unreadiness(&self) -> Option<&'static str> {
        match self.lifecycle.state() {
            ServerState::Restarting => Some("the server is stopping"),
            _ if !self.heartbeats.were_ever_answered() => Some("no master has answered yet"),
            _ => None,
        }
    }

    pub(super) fn info(&self, stats: &Stats) -> pb::ServerInfo {
        let disk_room = disks::writable_room(&stats.disks);
        // Memory spares the disks until eviction starts, at three quarters. But a stop must fit it on
        // them, so it cannot make up for small ones.
        let kept_bytes = stats.memory_budget_bytes / 4 * 3;
        let memory_room = kept_bytes.saturating_sub(stats.memory_stored_bytes);
        let room = disk_room + memory_room.min(disk_room / 2);
        pb::ServerInfo {
            server: Some(self.identity.server.clone()),
            state: self.lifecycle.state().into(),
            labels: self.identity.labels.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            nearly_full: self.quotas.is_nearly_full(),
            has_object_store: self.bucket.is_some(),
            object_store_fails: stats.bucket_error.is_some(),
            lasting_cordon: self.standing.has_lasting_cordon(),
            room_bytes: self.bucket.is_none().then_some(room),
            strain_percent: self.data.strain.percent(),
            ..Default::default()
        }
    }

    /// How near the server is to holding its writers up, from 0 to 1.
    pub fn load(&self) -> f64 {
        let strain_percent = self.data.strain.percent();
        super::load::load(&self.store.stats(), self.bucket.is_some(), strain_percent)
    }

    /// This visits every tile, so it is only for a status that lists every shuffle.
    pub(super) fn shuffle_sizes(&self) -> Vec<pb::ShuffleSize> {
        let mut shuffles = BTreeMap::<_, u64>::new();
        for tile in self.store.tiles() {
            let bytes = tile.memory_bytes + tile.disk_bytes + tile.bucket_bytes;
            *shuffles.entry((tile.id.app, tile.id.shuffle)).or_default() += bytes;
        }
        let size = |((app, shuffle), stored_bytes): ((AppId, ShuffleId), _)| pb::ShuffleSize {
            app: app.as_str().to_owned(),
            shuffle: shuffle.0,
            stored_bytes,
        };
        shuffles.into_iter().map(size).collect()
    }

    /// Describes the server, but leaves out the [sizes of its shuffles](Self::shuffle_sizes).
    pub(super) fn description(&self) -> pb::Description {
        let stats = self.store.stats();
        pb::Description {
            info: Some(self.info(&stats)),
            usage: Some(self.usage(&stats)),
            drain: Some(self.drainer.progress.lock().clone()),
            shuffles: Vec::new(),
            incarnation: self.identity.incarnation,
        }
    }

    pub fn usage(&self, stats: &Stats) -> pb::Usage {
        let disks = (stats.disks.iter()).map(|disk| disks::describe(disk, &self.identity.machine));
        let blocks = self.healer.counts();
        pb::Usage {
            tiles: self.store.tile_count() as u64,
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
            copied_bytes: self.copier.copied_bytes(),
            damaged_blocks: blocks.damaged,
            healed_blocks: blocks.healed,
            connections: self.data.connections.load(Relaxed),
            disks: disks.collect(),
            processor_us: self.host.processor_time().as_micros() as u64,
            max_open_files: self.host.open_file_limit(),
            object_store: self.bucket.as_ref().map(|bucket| pb::ObjectStore {
                url: bucket.to_string(),
                attached_bytes: stats.bucket_bytes,
                uploaded_bytes: stats.uploaded_bytes,
                writes: stats.bucket_writes,
                reads: stats.bucket_reads,
                error: stats.bucket_error.clone(),
            }),
        }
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
