//! Puts a store together from its settings.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use faro_host::Host;
use faro_proto::ServerId;
use futures::future::try_join_all;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::DropGuard;

use super::config::StoreConfig;
use crate::catalog::SharedCatalog;
use crate::error::{Error, Result};
use crate::io::bucket::Bucket;
use crate::io::disk::{Disk, DiskSpace, Disks, FileSystem, Health, keep_up};
use crate::io::volume::{DirVolume, Volume};
use crate::journal::JournalWriter;
use crate::memory::{Budget, BudgetSplit, default_budget_bytes};
use crate::recovery::{Recovery, restore_slices};
use crate::scan::{ReadBuffers, Reader};
use crate::segment::Caches;
use crate::workers::{Auditor, Capacity, Evictor, JournalRoom, Merger, Rewriter, Tasks, Uploader};

/// The lowest disk limit, which is room for the largest slice with some to spare.
const MIN_DISK_LIMIT_BYTES: u64 = 16 << 20;

/// What a store's handle calls on. Only the handle has this: each worker is given its own needs.
pub struct Parts {
    pub server_id: ServerId,
    pub host: Host,
    pub budget: Arc<Budget>,
    pub catalog: Arc<SharedCatalog>,
    pub capacity: Arc<Capacity>,
    pub journal_room: JournalRoom,
    pub reader: Reader,
    pub rewriter: Arc<Rewriter>,
    pub caches: Arc<Caches>,
    pub bucket: Option<Bucket>,
    pub probe_interval: Duration,
    _stops_tasks: DropGuard,
}

/// Checks the settings, opens the disks and maps the memory. The budget wakes `evictor` when memory
/// is short.
pub async fn open_resources(
    config: &StoreConfig,
    host: &Host,
    evictor: Arc<Notify>,
) -> Result<(Disks, Arc<Budget>)> {
    if config.probe_interval.is_zero() || config.hung_after.is_zero() {
        return Err(Error::invalid(
            "probe_interval and hung_after must be above zero",
        ));
    }
    if let Some(bytes @ ..MIN_DISK_LIMIT_BYTES) = config.disk_limit_bytes {
        return Err(Error::invalid(format!(
            "the disk limit must be at least 16 MiB, not {bytes} bytes"
        )));
    }
    let count = config.dirs.len() + config.volumes.len();
    let budget_bytes = config.memory_bytes.unwrap_or_else(default_budget_bytes);
    let split = BudgetSplit::new(budget_bytes, count)?;
    let open = |dir| DirVolume::open_among(dir, config.io, count);
    let dirs = try_join_all(config.dirs.iter().cloned().map(open)).await?;
    let dirs = dirs.into_iter().map(|dir| Arc::new(dir) as Arc<dyn Volume>);
    let volumes = dirs.chain(config.volumes.iter().cloned());
    let mut file_systems = HashMap::<u64, Arc<Mutex<FileSystem>>>::new();
    let disks = volumes.enumerate().map(|(number, volume)| {
        tracing::info!(path = ?volume.path(), io = volume.engine(), "opened a disk");
        let health = Health::new(volume.path().to_owned(), config.hung_after, host);
        let shared = match DirVolume::behind(&*volume) {
            Some(dir) => file_systems.entry(dir.device()).or_default().clone(),
            None => Arc::default(),
        };
        let space = DiskSpace::new(shared, config.disk_reserve_bytes, config.disk_limit_bytes);
        Disk::new(number, volume, health, space, config.max_open_files / count)
    });
    Ok((
        disks.collect(),
        Budget::new(&*config.memory, split, evictor)?,
    ))
}

impl Parts {
    /// Recovers what the disks hold, and starts the workers.
    pub async fn open(config: StoreConfig, host: Host) -> Result<Self> {
        let (catalog, interval) = (Arc::<SharedCatalog>::default(), config.probe_interval);
        let wake_evictor = &catalog.signals.evictor;
        let (disks, budget) = open_resources(&config, &host, wake_evictor.clone()).await?;
        let caches = Caches::new(budget.clone(), host.clone());
        let buffers = ReadBuffers::new(budget.clone(), disks.clone(), interval);
        let capacity = Arc::new(Capacity {
            disks: disks.clone(),
            claims: Arc::default(),
            has_bucket: config.bucket.is_some(),
            eviction_bytes: budget.split.eviction_bytes as u64,
        });
        let journal_room = JournalRoom {
            disks: disks.clone(),
            small_bytes: budget.split.small_journaled_bytes,
        };
        let rewriter = Arc::new(Rewriter {
            catalog: catalog.clone(),
            disks: disks.clone(),
            buffers: buffers.clone(),
            caches: caches.clone(),
            turn: Default::default(),
        });
        let (tasks, _stops_tasks) = Tasks::new(host.clone());

        let recovery = Recovery::begin(&disks, &catalog, &host).await?;
        let (server_id, slices) = recovery.load(&catalog, &caches, &host).await?;
        for disk in disks.iter() {
            tasks.spawn(keep_up(disk.clone(), interval, wake_evictor.clone()));
        }
        let evictor = Evictor {
            catalog: catalog.clone(),
            capacity: capacity.clone(),
            journal_room: journal_room.clone(),
            budget: budget.clone(),
            caches: caches.clone(),
            tasks: tasks.clone(),
        };
        tasks.spawn(evictor.run());
        if let Some(bucket) = config.bucket.clone() {
            let uploader = Uploader {
                catalog: catalog.clone(),
                capacity: capacity.clone(),
                rewriter: rewriter.clone(),
                bucket,
                host: host.clone(),
                memory_bytes: budget.split.upload_bytes,
                probe_interval: interval,
            };
            tasks.spawn(uploader.run());
        }
        // The journal starts only once its slices are in memory, or a snapshot would lack them.
        restore_slices(&catalog, &budget, slices).await?;
        tasks.spawn(JournalWriter::new(catalog.clone(), recovery.mirrors()).run());
        let merger = Merger {
            catalog: catalog.clone(),
            rewriter: rewriter.clone(),
            retry_interval: interval,
        };
        tasks.spawn(merger.run());
        for disk in disks.iter().filter(|disk| disk.as_dir().is_some()) {
            let (catalog, disk) = (catalog.clone(), disk.clone());
            tasks.spawn(Auditor { catalog, disk }.run(interval));
        }
        catalog.change(|catalog| {
            for (app, _) in catalog.apps.leases() {
                catalog.trim_marks(&app);
            }
        });
        Ok(Self {
            server_id,
            host,
            budget,
            reader: Reader::new(catalog.clone(), buffers),
            catalog,
            capacity,
            journal_room,
            rewriter,
            caches,
            bucket: config.bucket,
            probe_interval: interval,
            _stops_tasks,
        })
    }
}
