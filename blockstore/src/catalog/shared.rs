//! The catalog's lock, and the signals that wake the workers when it changes.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;

use super::queue::Queue;
use super::state::Catalog;
use crate::error::{Error, Result};
use crate::segment::Segment;

#[derive(Default)]
pub struct SharedCatalog {
    catalog: Mutex<Catalog>,
    pub signals: Signals,
}

/// Each wakes the task that it is named for.
#[derive(Default)]
pub struct Signals {
    /// The budget and the disks also ring this one.
    pub evictor: Arc<Notify>,
    pub merger: Notify,
    pub uploader: Notify,
    pub journal: Notify,
    pub shutdown: Notify,
}

impl SharedCatalog {
    /// Take this lock before any other. It wakes nobody: see [`Self::change`].
    pub fn lock(&self) -> MutexGuard<'_, Catalog> {
        self.catalog.lock()
    }

    /// Changes the catalog, and wakes whoever may have work because of it.
    pub fn change<T>(&self, change: impl FnOnce(&mut Catalog) -> T) -> T {
        let mut catalog = self.catalog.lock();
        let result = change(&mut catalog);
        if catalog.has(Queue::Mergeable) {
            self.signals.merger.notify_one();
        }
        if !catalog.outbox.waiters.is_empty() {
            self.signals.journal.notify_one();
        }
        drop(catalog);
        self.signals.evictor.notify_one();
        result
    }

    /// Follows a failed read of `segments`, and sets the damaged ones aside. It succeeds if any of
    /// them has left its tile since it was looked up: the caller should then look again, because
    /// the data may be in another segment by now. Otherwise it returns `error`.
    pub async fn recheck(&self, segments: &[Arc<Segment>], error: Error) -> Result<()> {
        for segment in segments.iter().filter(|segment| segment.is_damaged()) {
            let outline = segment.outline().await;
            let slices = outline.as_ref().map_or(&[][..], |outline| &outline.slices);
            let mut catalog = self.lock();
            let set_aside = catalog.edit(&segment.header.tile, |tile, _| {
                let withdrawn = tile.withdraw(segment);
                withdrawn.map(|segment| tile.put_aside(segment, slices))
            });
            if set_aside.flatten().is_some() {
                tracing::error!(%error, "a segment is set aside, and its data is lost");
                catalog.counters.damaged += u64::from(segment.header.data_bytes);
            }
        }
        let any_has_left = segments.iter().any(|segment| segment.is_retired());
        any_has_left.then_some(()).ok_or(error)
    }
}
