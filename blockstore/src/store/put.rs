//! Accepting a slice, and acknowledging it at its storage level.

use std::collections::HashSet;
use std::sync::Arc;

use faro_proto::{SliceInfo, SliceName, StorageLevel, TileId, TileSpec};
use tokio::sync::oneshot;

use crate::catalog::{Catalog, Receipt, SharedCatalog, Waiter, slice_record};
use crate::error::{Error, ErrorKind, Result};
use crate::memory::{Claim, MemorySlice};
use crate::segment::{Segment, find_in};
use crate::workers::JournalRoom;

enum Admission {
    Done,
    Pending(Receipt),
    /// These segments must be searched for the slice's name first.
    Unchecked(Vec<Arc<Segment>>),
    /// The removal of an app with this id must be durable first. Otherwise a crash could mix the
    /// removed data with the new.
    Premature(Receipt),
}

/// Stores a slice, and returns once it is as durable as its level asks.
pub async fn put_slice(
    catalog: &SharedCatalog,
    journal_room: &JournalRoom,
    id: &TileId,
    spec: TileSpec,
    slice: Arc<MemorySlice>,
    claim: Option<Claim>,
) -> Result<()> {
    let info = slice.info;
    let mut checked = HashSet::new();
    loop {
        let admission =
            catalog.change(|catalog| admit(catalog, journal_room, id, spec, &slice, &checked))?;
        let segments = match admission {
            Admission::Done => return Ok(()),
            Admission::Pending(receipt) => {
                // Holding the slice while waiting would keep its pages in use after its eviction.
                drop((slice, claim));
                return receipt.wait().await;
            }
            Admission::Unchecked(segments) => segments,
            Admission::Premature(receipt) => {
                receipt.wait().await?;
                continue;
            }
        };
        match find_durable(&segments, info.name).await {
            Ok(Some(stored)) => return check_resend(id, stored, info),
            Ok(None) => checked.extend(segments.iter().map(|segment| segment.header.id)),
            Err(error) => catalog.recheck(&segments, error).await?,
        }
    }
}

fn admit(
    catalog: &mut Catalog,
    journal_room: &JournalRoom,
    id: &TileId,
    spec: TileSpec,
    slice: &Arc<MemorySlice>,
    checked: &HashSet<u64>,
) -> Result<Admission> {
    let info = slice.info;
    if catalog.closed {
        return Err(Error::closed());
    }
    if catalog.apps.disowns(&id.app, catalog.durable_tick) {
        return Ok(Admission::Premature(catalog.outbox.receipt()));
    }
    catalog.check_not_removed(id, &[info.name.attempt])?;
    let tick = catalog.tick();
    catalog.apps.note_put(&id.app, tick);
    if let Some(tile) = catalog.tiles().get(id) {
        check_same_spec(id, tile.spec, spec)?;
        if let Some(held) = tile.memory().get(&info.name) {
            check_resend(id, held.slice.info, info)?;
            let journaled = held.journaled;
            return Ok(acknowledge(catalog, id, spec, info.name, journaled));
        }
        let unchecked = tile.segments().iter().filter(|segment| {
            segment.header.may_hold(&[info.name.attempt]) && !checked.contains(&segment.header.id)
        });
        let unchecked: Vec<_> = unchecked.cloned().collect();
        if !unchecked.is_empty() {
            return Ok(Admission::Unchecked(unchecked));
        }
    }
    let journaled =
        spec.level == StorageLevel::DiskOnly && journal_room.takes(catalog, slice.pages.len());
    if journaled {
        slice_record(id, spec, slice, &mut catalog.outbox.records);
    }
    catalog.hold(id, spec, slice.clone(), journaled);
    catalog.counters.put += u64::from(info.bytes);
    Ok(acknowledge(catalog, id, spec, info.name, journaled))
}

/// Looks for a slice in `segments`, and makes sure that the one which has it is still on its disk.
async fn find_durable(segments: &[Arc<Segment>], name: SliceName) -> Result<Option<SliceInfo>> {
    match find_in(segments, name).await? {
        Some((segment, found)) => segment.confirm().await.map(|()| Some(found)),
        None => Ok(None),
    }
}

/// Decides what the put of a slice that is in memory still has to wait for.
fn acknowledge(
    catalog: &mut Catalog,
    id: &TileId,
    spec: TileSpec,
    name: SliceName,
    journaled: bool,
) -> Admission {
    if spec.level != StorageLevel::DiskOnly {
        return Admission::Done;
    }
    if journaled {
        return Admission::Pending(catalog.outbox.receipt());
    }
    let (reply, answer) = oneshot::channel();
    catalog.edit(id, |tile, since| {
        tile.waiters.push(Waiter { name, since, reply });
    });
    Admission::Pending(Receipt(answer))
}

fn check_resend(id: &TileId, stored: SliceInfo, sent: SliceInfo) -> Result<()> {
    if stored == sent {
        return Ok(());
    }
    let (run, attempt) = (sent.name.run, sent.name.attempt);
    let message = format!("run {run} of {attempt} in {id} is already stored, with other content");
    Err(Error::new(ErrorKind::Conflict, message))
}

fn check_same_spec(id: &TileId, stored: TileSpec, sent: TileSpec) -> Result<()> {
    if stored == sent {
        return Ok(());
    }
    let [stored, sent] = [stored, sent].map(|spec| format!("{} x {}", spec.level, spec.replicas));
    let message = format!("{id} is stored as {stored}, not as {sent}");
    Err(Error::new(ErrorKind::Conflict, message))
}
