//! Puts a store together from its settings.

use std::sync::Arc;

use faro_host::Host;
use futures::future::try_join_all;
use tokio_util::sync::CancellationToken;

use crate::disk::{Allowances, Disk};
use crate::engine::{Core, Signals};
use crate::error::{Error, Result};
use crate::memory::{Budget, PAGE_BYTES, default_budget_bytes};
use crate::segment::Caches;
use crate::shares::Shares;
use crate::{DirVolume, StoreConfig, Volume};

/// Room for the largest slice, with some to spare.
const MIN_DISK_LIMIT_BYTES: u64 = 16 << 20;

impl Core {
    /// A store with an empty catalog and no tasks.
    pub async fn new(config: &StoreConfig, host: Host) -> Result<Arc<Self>> {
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
        let shares = Shares::new(
            config.memory_bytes.unwrap_or_else(default_budget_bytes),
            count,
        )?;
        let dirs = try_join_all(
            config
                .dirs
                .iter()
                .map(|dir| DirVolume::open(dir.clone(), config.io)),
        )
        .await?;
        let dirs = dirs.into_iter().map(|dir| Arc::new(dir) as Arc<dyn Volume>);
        let volumes: Vec<_> = dirs.chain(config.volumes.iter().cloned()).collect();
        for volume in &volumes {
            tracing::info!(path = ?volume.path(), io = volume.engine(), "opened a disk");
        }
        let signals = Signals::default();
        let budget = Budget::new(&*config.memory, shares, signals.evictor.clone())?;
        Ok(Arc::new(Self {
            shares,
            probe_interval: config.probe_interval,
            disks: Disk::all(volumes, config, &host),
            allowances: Allowances::new(shares.read_bytes().next_multiple_of(PAGE_BYTES)),
            claims: Arc::default(),
            bucket: config.bucket.clone(),
            bucket_bytes: Arc::default(),
            merge_turn: Default::default(),
            caches: Caches::new(shares, budget.clone(), host.clone()),
            budget,
            catalog: Default::default(),
            counters: Default::default(),
            signals,
            dropped: CancellationToken::new(),
            host,
        }))
    }
}
