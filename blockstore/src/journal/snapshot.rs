//! The records that rebuild everything durable in the catalog, except its segments.

use faro_proto::StorageLevel;

use crate::catalog::{Catalog, Queue, slice_record};
use crate::format::Record;

/// The records with which a new journal file begins.
#[derive(Default)]
pub struct Snapshot {
    /// Removals, leases and `DISK_ONLY` slices, which make the file's first batch.
    pub first: Vec<u8>,
    /// The other slices, which a stop has left to the journal. They may be most of the file, so
    /// they get a batch of their own, whose damage does not undo the removals before it.
    pub kept_by_stop: Vec<u8>,
}

impl Snapshot {
    pub fn of(catalog: &Catalog) -> Self {
        let mut snapshot = Self::default();
        catalog.apps.snapshot(&mut snapshot.first);
        for (id, tile) in catalog.queued(Queue::Recorded) {
            for &attempt in &tile.tombstones {
                Record::RemoveAttempt(id.clone(), tile.spec, attempt).encode(&mut snapshot.first);
            }
            let out = match tile.spec.level {
                StorageLevel::DiskOnly => &mut snapshot.first,
                _ => &mut snapshot.kept_by_stop,
            };
            for held in tile.memory().values().filter(|held| held.journaled) {
                slice_record(id, tile.spec, &held.slice, out);
            }
        }
        snapshot
    }
}
