//! A planned stop.

use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, timeout};

use crate::catalog::{Queue, SharedCatalog};
use crate::error::{Error, ErrorKind, Result};
use crate::workers::{Capacity, restore_journal};

/// While no disk takes a segment, a stop waits for this many probe intervals in all, but at least
/// for `LEAST_PATIENCE`.
const PROBES: u32 = 3;
const LEAST_PATIENCE: Duration = Duration::from_secs(3);

/// Closes the catalog, waits for the evictor to empty memory, and leaves the directories in order.
pub async fn shut_down(
    catalog: &SharedCatalog,
    capacity: &Capacity,
    probe_interval: Duration,
) -> Result<()> {
    catalog.change(|catalog| catalog.closed = true);
    let written = await_evictions(catalog, capacity, probe_interval).await;
    let tidied = join_all(capacity.disks.iter().map(async |disk| {
        let restored = match disk.as_dir() {
            Some(_) => restore_journal(catalog, disk).await.map(drop),
            None => Ok(()),
        };
        // A file left half deleted would be reported as damaged at the next start.
        disk.sweep().await;
        restored
    }));
    tidied.await.into_iter().fold(written, Result::and)
}

async fn await_evictions(
    catalog: &SharedCatalog,
    capacity: &Capacity,
    probe_interval: Duration,
) -> Result<()> {
    let mut patience = LEAST_PATIENCE.max(probe_interval.saturating_mul(PROBES));
    loop {
        let progress = catalog.signals.shutdown.notified();
        let (is_busy, has_more, has_outlet) = {
            let catalog = catalog.lock();
            (
                catalog.leaving.slices > 0 || catalog.merging,
                catalog.has(Queue::Evictable),
                capacity.is_making_room(&catalog),
            )
        };
        if is_busy || (has_more && has_outlet) {
            progress.await;
        } else if !has_more {
            return Ok(());
        } else if !patience.is_zero() {
            let began = Instant::now();
            timeout(patience, progress).await.ok();
            patience = patience.saturating_sub(began.elapsed());
        } else {
            let message = format!("memory was not all written out: {}", Error::no_disk());
            return Err(Error::new(ErrorKind::Full, message));
        }
    }
}
