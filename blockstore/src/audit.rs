//! Notices files that something else has deleted from a disk. The journal is written again, and
//! segments are reported as lost.

use std::collections::HashMap;
use std::sync::Arc;

use crate::disk::Disk;
use crate::engine::Core;
use crate::error::Result;

/// Looking for segments takes a listing, so only every tenth audit does it unprompted.
const AUDITS_PER_LISTING: u64 = 10;

pub async fn run(core: Arc<Core>, disk: Arc<Disk>) {
    for audit in 1_u64.. {
        tokio::time::sleep(core.probe_interval).await;
        let restored = restore_journal(&core, &disk).await;
        if let Err(error) = &restored {
            tracing::debug!(%error, "a missing journal cannot be written yet");
        }
        if matches!(restored, Ok(true)) || audit.is_multiple_of(AUDITS_PER_LISTING) {
            set_aside_missing(&core, &disk).await;
        }
    }
}

/// Says whether anything was amiss.
pub async fn restore_journal(core: &Core, disk: &Disk) -> Result<bool> {
    if !disk.is_disturbed().await {
        return Ok(false);
    }
    let receipt = core.change(|catalog| catalog.outbox.rewrite());
    receipt.wait().await.map(|()| true)
}

async fn set_aside_missing(core: &Core, disk: &Arc<Disk>) {
    // The disk's upkeep deals with a failure.
    let Ok(listed) = disk.list().await else {
        return;
    };
    let sizes: HashMap<_, _> = listed.into_iter().collect();
    let mut segments = Vec::new();
    for tile in core.catalog.lock().tiles().values() {
        let here = tile.segments.iter();
        segments.extend(
            here.filter(|segment| Arc::ptr_eq(&segment.disk, disk))
                .cloned(),
        );
    }
    segments.retain(|segment| {
        let mut files = segment.sized_files().into_iter();
        files.any(|(name, bytes)| sizes.get(&name.to_string()) < Some(&bytes))
    });
    for segment in segments {
        // It may be newer than the listing.
        if let Err(error) = segment.confirm().await {
            core.recheck(&[segment], error).await.ok();
        }
    }
}
