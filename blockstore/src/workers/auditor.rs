//! Notices files that something else has deleted from a disk. The journal is written again, and
//! segments are reported as lost.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use crate::catalog::{Queue, SharedCatalog};
use crate::error::Result;
use crate::format::FileName;
use crate::io::disk::Disk;
use crate::segment::Segment;

/// Looking for missing segments takes a listing. So it is done only once in this many audits, or
/// when other files were found missing.
const AUDITS_PER_LISTING: u64 = 10;

/// Watches one directory.
pub struct Auditor {
    pub catalog: Arc<SharedCatalog>,
    pub disk: Arc<Disk>,
}

impl Auditor {
    pub async fn run(self, interval: Duration) {
        for audit in 1_u64.. {
            tokio::time::sleep(interval).await;
            let restored = restore_journal(&self.catalog, &self.disk).await;
            if let Err(error) = &restored {
                tracing::debug!(%error, "a missing journal cannot be written yet");
            }
            if matches!(restored, Ok(true)) || audit.is_multiple_of(AUDITS_PER_LISTING) {
                self.set_aside_missing().await;
            }
        }
    }

    async fn set_aside_missing(&self) {
        // A failure has been blamed on the disk, and its upkeep takes over from there.
        let Ok(listed) = self.disk.list().await else {
            return;
        };
        let sizes: HashMap<_, _> = listed.into_iter().collect();
        let mut segments = Vec::new();
        for (_, tile) in self.catalog.lock().queued(Queue::Uploadable) {
            let is_here = |segment: &&Arc<Segment>| segment.source.number() == self.disk.number;
            segments.extend(tile.segments().iter().filter(is_here).cloned());
        }
        let is_short = |(name, bytes): (FileName, u64)| sizes.get(&name.to_string()) < Some(&bytes);
        segments.retain(|segment| segment.files().into_iter().any(is_short));
        for segment in segments {
            // The segment may have been written after the listing, so look at its files again.
            if let Err(error) = segment.confirm().await {
                self.catalog.recheck(&[segment], error).await.ok();
            }
        }
    }
}

/// Has the journal written anew if something has disturbed the directory, and says whether it had.
pub async fn restore_journal(catalog: &SharedCatalog, disk: &Disk) -> Result<bool> {
    if !disk.is_disturbed().await {
        return Ok(false);
    }
    let receipt = catalog.change(|catalog| catalog.outbox.rewrite());
    receipt.wait().await.map(|()| true)
}
