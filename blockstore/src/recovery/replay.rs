//! Finds the newest copy of the journal, and plays it into the catalog.

use faro_proto::StorageLevel;

use super::inventory::Inventory;
use crate::catalog::{Catalog, SharedCatalog};
use crate::error::{Error, Result};
use crate::format::{JournaledSlice, MAX_JOURNAL_BYTES, Record, Replay};
use crate::memory::{Budget, Reservation, Writer};
use crate::segment::find_in;

/// One copy of the journal.
pub struct Journal {
    /// The file's id, which is the tick of its snapshot.
    id: u64,
    replay: Replay,
}

/// A slice in the journal.
pub struct FoundSlice<'a> {
    slice: JournaledSlice<'a>,
    /// A tick by which it had been put, if the journal tells.
    put_by: Option<u64>,
}

/// The copy that got furthest.
pub async fn newest(catalog: &SharedCatalog, inventories: &[Inventory]) -> Result<Option<Journal>> {
    let mut newest: Option<Journal> = None;
    for inventory in inventories {
        let disk = &inventory.disk;
        for (name, bytes) in inventory.journals() {
            let path = disk.path().join(name.to_string());
            // A copy that cannot be read may be the newest. Starting without it would bring removed
            // data back, and soon replace that copy.
            let content = disk
                .read_start(name, bytes.min(MAX_JOURNAL_BYTES) as usize)
                .await
                .map_err(|error| Error::io(format!("read {path:?}"), &error))?;
            let Some(replay) = inventory.screen(name, Replay::decode(&content))? else {
                disk.set_aside_later(name);
                continue;
            };
            if replay.torn {
                tracing::warn!(?path, "a journal ends in a half-written or damaged batch");
            }
            catalog.lock().skip_past(replay.stamp.epoch);
            if newest.as_ref().map(|other| other.replay.stamp) < Some(replay.stamp) {
                newest = Some(Journal {
                    id: name.id,
                    replay,
                });
            }
        }
    }
    Ok(newest)
}

/// Applies removals and leases, and returns the slices. Those can be loaded only once the segments
/// are known.
pub fn apply<'a>(catalog: &mut Catalog, journal: &'a Journal) -> Result<Vec<FoundSlice<'a>>> {
    let mut records = &journal.replay.records[..];
    let later_bytes = records.len() - journal.replay.first_batch_bytes;
    let mut slices: Vec<FoundSlice> = Vec::new();
    while !records.is_empty() {
        let is_in_first_batch = records.len() > later_bytes;
        match Record::decode(&mut records).map_err(Error::invalid)? {
            Record::RemoveApp(app, below) => {
                catalog.skip_past(below);
                catalog.remove_app(&app, below);
                slices.retain(|found| found.slice.tile.app != app);
            }
            Record::RemoveShuffle(app, shuffle, mark) => {
                catalog.remove_shuffle(&app, shuffle, mark);
            }
            Record::RemoveAttempt(tile, spec, attempt) => {
                catalog.remove_attempt(&tile, spec, attempt);
            }
            Record::Lease(app, lease) => catalog.apps.set_lease(&app, lease),
            Record::Slice(slice) => {
                // Only `DISK_ONLY` slices are appended as they are put. Others come from a stop.
                let is_older = is_in_first_batch || slice.spec.level != StorageLevel::DiskOnly;
                let put_by = is_older.then_some(journal.id);
                slices.push(FoundSlice { slice, put_by });
            }
        }
    }
    Ok(slices)
}

/// Loads the slices that were neither removed nor written to a segment after they were journaled.
pub async fn restore_slices(
    catalog: &SharedCatalog,
    budget: &Budget,
    slices: Vec<FoundSlice<'_>>,
) -> Result<()> {
    // The newest record of a name counts, because a name is journaled again only after its content
    // was lost or replaced.
    for FoundSlice { slice, put_by } in slices.into_iter().rev() {
        let (id, info) = (&slice.tile, slice.info);
        let segments = {
            let catalog = catalog.lock();
            let tile = catalog.tiles().get(id);
            if catalog.removals(id).cover(info.name.attempt)
                || tile.is_some_and(|tile| tile.memory().contains_key(&info.name))
            {
                continue;
            }
            tile.map_or(Vec::new(), |tile| tile.segments().to_vec())
        };
        // If a segment cannot be searched, the slice is loaded: a second copy is better than none.
        if let Ok(Some(_)) = find_in(&segments, info.name).await {
            continue;
        }
        let mut reservation =
            Reservation::new(budget, Writer::Client, slice.spec.level, &slice.index).await?;
        reservation.copy_from(slice.data)?;
        let loaded = reservation.into_slice(info, &slice.index)?;
        catalog.change(|catalog| {
            let put_by = put_by.unwrap_or_else(|| catalog.tick());
            catalog.apps.note_put(&id.app, put_by);
            catalog.hold(id, slice.spec, loaded, true);
        });
    }
    Ok(())
}
