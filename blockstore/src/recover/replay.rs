//! Finds the newest copy of the journal, and plays it into the catalog.

use faro_proto::StorageLevel;

use super::Inventory;
use crate::catalog::Catalog;
use crate::engine::Core;
use crate::error::{Error, Result};
use crate::format::journal::{LoggedSlice, MAX_JOURNAL_BYTES, Record, Replay};
use crate::put::hold;
use crate::segment::find_in;
use crate::slice::Reservation;

/// The records of the copy that got furthest.
pub async fn newest(core: &Core, inventories: &[Inventory]) -> Result<Vec<u8>> {
    let mut newest: Option<Replay> = None;
    for inventory in inventories {
        let disk = &inventory.disk;
        for (name, bytes) in inventory.journals().filter(|(name, _)| !name.damaged) {
            let path = disk.path().join(name.to_string());
            // It may be the newest. Going on would bring removed data back, and soon replace it.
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
            core.catalog.lock().skip_past(replay.stamp.epoch);
            if newest
                .as_ref()
                .is_none_or(|other| other.stamp < replay.stamp)
            {
                newest = Some(replay);
            }
        }
    }
    Ok(newest.map(|replay| replay.records).unwrap_or_default())
}

/// Applies removals and leases, and returns the slices. Those must wait until segments are known.
pub fn apply<'a>(catalog: &mut Catalog, mut records: &'a [u8]) -> Result<Vec<LoggedSlice<'a>>> {
    let mut slices: Vec<LoggedSlice> = Vec::new();
    while !records.is_empty() {
        match Record::decode(&mut records).map_err(Error::invalid)? {
            Record::RemoveApp { app, below } => {
                catalog.skip_past(below);
                catalog.remove_app(&app, below);
                slices.retain(|slice| slice.tile.app != app);
            }
            Record::RemoveShuffle { app, shuffle, mark } => {
                catalog.remove_shuffle(&app, shuffle, mark);
            }
            Record::RemoveAttempt {
                tile,
                spec,
                attempt,
            } => {
                catalog.remove_attempt(&tile, spec, attempt);
            }
            Record::Lease { app, lease } => catalog.apps.set_lease(&app, lease),
            Record::Slice(slice) => slices.push(slice),
        }
    }
    Ok(slices)
}

/// Loads the slices that were neither removed nor written to a segment since they were logged.
pub async fn restore(core: &Core, slices: Vec<LoggedSlice<'_>>) -> Result<()> {
    // Newest first: a name is logged twice only if its first content was lost.
    for LoggedSlice {
        tile: id,
        spec,
        info,
        index,
        data,
    } in slices.into_iter().rev()
    {
        let segments = {
            let catalog = core.catalog.lock();
            let tile = catalog.tiles().get(&id);
            if catalog
                .check_not_removed(&id, &[info.name.attempt])
                .is_err()
                || tile.is_some_and(|tile| tile.memory().contains_key(&info.name))
            {
                continue;
            }
            tile.map(|tile| tile.segments.clone()).unwrap_or_default()
        };
        // After an error, a second copy is better than none.
        if let Ok(Some(_)) = find_in(&segments, info.name).await {
            continue;
        }
        let mut reservation =
            Reservation::new(&core.budget, StorageLevel::DiskOnly, &index).await?;
        reservation.copy_from(data)?;
        let slice = reservation.into_slice(info, &index)?;
        core.change(|catalog| {
            // The journal does not say when the slice was put.
            let now = catalog.tick();
            catalog.apps.note_put(&id.app, now);
            hold(catalog, &id, spec, slice, true);
        });
    }
    Ok(())
}
