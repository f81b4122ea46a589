//! A disk's background work: deleting files, measuring free space, and coming back into service.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::MissedTickBehavior;

use super::handle::Disk;
use crate::format::{ALIGN_BYTES, PROBE};
use crate::io::volume::Access;

/// Runs for the life of the store, and tells `changed` whenever there may be new room.
pub async fn keep_up(disk: Arc<Disk>, interval: Duration, changed: Arc<Notify>) {
    let mut ticks = tokio::time::interval(interval);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let may_probe = tokio::select! {
            biased;
            _ = ticks.tick() => true,
            () = disk.cleanups_added.notified() => false,
        };
        if let Some(dir) = disk.as_dir().filter(|_| may_probe) {
            dir.refill_spare_descriptors();
        }
        disk.sweep().await;
        if let Err(error) = disk.measure().await {
            disk.health.blame(&error);
        } else if may_probe && !disk.works() && probe(&disk).await.is_ok() {
            disk.health.clear_fault();
        }
        changed.notify_one();
    }
}

/// A test write, whose success returns a failing or full disk to service.
async fn probe(disk: &Disk) -> io::Result<()> {
    let mut file = disk.create(PROBE, Access::Buffered).await?;
    let written = file.commit(vec![0; ALIGN_BYTES]).await;
    drop(file);
    disk.remove(PROBE).await.and(written)
}
