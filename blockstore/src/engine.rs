//! What the store's calls and its background tasks share.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use faro_host::Host;
use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::catalog::{Catalog, Queue};
use crate::disk::{Allowances, Disk};
use crate::error::{Error, Result};
use crate::memory::Budget;
use crate::segment::{Caches, Segment};
use crate::shares::Shares;
use crate::stop_room::Claims;
use crate::{Bucket, DiskState};

pub struct Core {
    pub shares: Shares,
    pub probe_interval: Duration,
    pub budget: Arc<Budget>,
    pub disks: Vec<Arc<Disk>>,
    pub allowances: Arc<Allowances>,
    pub claims: Arc<Claims>,
    pub bucket: Option<Bucket>,
    /// Kept by the segments in the bucket themselves.
    pub bucket_bytes: Arc<AtomicU64>,
    /// Held during each merge.
    pub merge_turn: tokio::sync::Mutex<()>,
    pub caches: Arc<Caches>,
    /// Taken before any other lock.
    pub catalog: Mutex<Catalog>,
    pub counters: Counters,
    pub signals: Signals,
    /// Cancelled when the last handle to the store is dropped.
    pub dropped: CancellationToken,
    pub host: Host,
}

/// Each wakes the task that it is named for.
#[derive(Default)]
pub struct Signals {
    pub evictor: Arc<Notify>,
    pub merger: Notify,
    pub overflow: Notify,
    pub journal: Notify,
    pub shutdown: Notify,
}

#[derive(Default)]
pub struct Counters {
    pub put: Counter,
    pub evicted: Counter,
    pub merged: Counter,
    pub read_from_memory: Counter,
    pub read_from_disk: Counter,
    pub dropped: Counter,
    pub damaged: Counter,
}

#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, bytes: impl Into<u64>) {
        self.0.fetch_add(bytes.into(), Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

impl Core {
    /// Runs `task` until it ends or the store is dropped. If it panics, the store's calls fail.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let name = std::any::type_name_of_val(&task).trim_end_matches("::{{closure}}");
        let running = self.dropped.clone().run_until_cancelled_owned(task);
        self.host.spawn(name, running.map(drop));
    }

    /// Changes the catalog, and wakes whoever may have work because of it.
    pub fn change<T>(&self, change: impl FnOnce(&mut Catalog) -> T) -> T {
        let mut catalog = self.catalog.lock();
        let result = change(&mut catalog);
        if catalog.first(Queue::Untidy).is_some() {
            self.signals.merger.notify_one();
        }
        if catalog.outbox.is_awaited() {
            self.signals.journal.notify_one();
        }
        drop(catalog);
        self.signals.evictor.notify_one();
        result
    }

    pub fn has_disk_in_service(&self) -> bool {
        self.disks.iter().any(|disk| disk.state() == DiskState::Ok)
    }

    /// Follows a failed read of `segments`, and sets the damaged ones aside. Succeeds if any has
    /// left its tile since it was looked up, in which case the caller should look again.
    pub async fn recheck(&self, segments: &[Arc<Segment>], error: Error) -> Result<()> {
        for segment in segments.iter().filter(|segment| segment.is_damaged()) {
            let outline = segment.outline().await;
            let slices = outline.as_ref().map_or(&[][..], |outline| &outline.slices);
            self.catalog.lock().edit(&segment.header.tile, |tile, _| {
                if let Some(segment) = tile.withdraw(segment) {
                    tracing::error!(%error, "a segment is set aside, and its data is lost");
                    self.counters.damaged.add(segment.header.data_bytes);
                    tile.put_aside(segment, slices);
                }
            });
        }
        match segments.iter().any(|segment| segment.is_retired()) {
            true => Ok(()),
            false => Err(error),
        }
    }
}
