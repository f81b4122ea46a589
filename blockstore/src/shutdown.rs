//! A planned stop.

use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, timeout};

use crate::audit::restore_journal;
use crate::catalog::Queue;
use crate::engine::Core;
use crate::error::{Error, ErrorKind, Result};

/// How long a stop waits in all while no disk takes a segment: this many probes, or this time.
const PROBES: u32 = 3;
const LEAST_PATIENCE: Duration = Duration::from_secs(3);

impl Core {
    pub async fn shut_down(&self) -> Result<()> {
        self.budget.close();
        self.change(|catalog| catalog.closed = true);
        let written = self.await_write_out().await;
        let tidied = join_all(self.disks.iter().map(async |disk| {
            let restored = match disk.as_dir() {
                Some(_) => restore_journal(self, disk).await.map(drop),
                None => Ok(()),
            };
            // A file left half deleted would be reported as damaged at the next start.
            disk.sweep().await;
            restored
        }));
        tidied.await.into_iter().fold(written, Result::and)
    }

    async fn await_write_out(&self) -> Result<()> {
        let mut patience = LEAST_PATIENCE.max(self.probe_interval.saturating_mul(PROBES));
        loop {
            let progress = self.signals.shutdown.notified();
            let (is_busy, has_more, has_outlet) = {
                let catalog = self.catalog.lock();
                (
                    catalog.leaving.slices > 0 || catalog.merging,
                    catalog.first(Queue::Spillable).is_some(),
                    self.is_making_room(&catalog),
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
}
