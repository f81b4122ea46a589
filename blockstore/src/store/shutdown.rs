//! A planned stop.

use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, timeout};

use super::open::Parts;
use crate::catalog::{Catalog, Queue, Receipt, SmallTilesAtStop};
use crate::error::{Error, ErrorKind, Result};
use crate::workers::restore_journal;

/// While no disk takes a segment, a stop waits for this many probe intervals in all, but at least
/// for `LEAST_PATIENCE`.
const PROBES: u32 = 3;
const LEAST_PATIENCE: Duration = Duration::from_secs(3);

/// What a stop has to wait for next.
enum Stage {
    Evictions,
    /// No disk takes the slices that are left.
    Disk,
    Journal(Receipt),
    Done,
}

/// Closes the catalog, makes the slices in memory durable, and leaves the directories in order.
pub async fn shut_down(parts: &Parts) -> Result<()> {
    let (catalog, capacity) = (&parts.catalog, &parts.capacity);
    catalog.change(|catalog| catalog.closed = true);
    let written = keep_slices(parts).await;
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

/// Waits for the evictor to write segments, and hands the small tiles that it leaves to the journal.
async fn keep_slices(parts: &Parts) -> Result<()> {
    let catalog = &parts.catalog;
    let mut patience = LEAST_PATIENCE.max(parts.probe_interval.saturating_mul(PROBES));
    loop {
        let progress = catalog.signals.shutdown.notified();
        let stage = next_stage(&mut catalog.lock(), parts);
        match stage {
            Stage::Evictions => progress.await,
            Stage::Disk if patience.is_zero() => {
                let message = format!("memory was not all written out: {}", Error::no_disk());
                return Err(Error::new(ErrorKind::Full, message));
            }
            Stage::Disk => {
                let began = Instant::now();
                timeout(patience, progress).await.ok();
                patience = patience.saturating_sub(began.elapsed());
            }
            Stage::Journal(receipt) => {
                catalog.signals.journal.notify_one();
                let Err(error) = receipt.wait().await else {
                    return Ok(());
                };
                tracing::warn!(%error, "small tiles go to segments instead of the journal");
                catalog.change(|catalog| catalog.small_tiles_at_stop = SmallTilesAtStop::Evicted);
            }
            Stage::Done => return Ok(()),
        }
    }
}

fn next_stage(catalog: &mut Catalog, parts: &Parts) -> Stage {
    if catalog.leaving.slices > 0 || catalog.merging {
        Stage::Evictions
    } else if !catalog.has(Queue::Evictable) {
        Stage::Done
    } else if catalog.has_stopped() || parts.journal_room.takes_the_rest(catalog) {
        // A stop that is repeated comes here again, since the first may not have seen its answer.
        Stage::Journal(catalog.journal_the_rest())
    } else if parts.capacity.is_making_room(catalog) {
        Stage::Evictions
    } else {
        Stage::Disk
    }
}
