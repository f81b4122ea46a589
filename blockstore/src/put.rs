//! Accepting a slice, and acknowledging it at its storage level.

use std::collections::HashSet;
use std::sync::Arc;

use faro_proto::{SliceInfo, SliceName, StorageLevel, TileId, TileSpec};
use tokio::sync::oneshot;

use crate::catalog::{Catalog, Held, Waiter};
use crate::engine::Core;
use crate::error::{Error, ErrorKind, Result};
use crate::journal::{Receipt, slice_record};
use crate::segment::Segment;
use crate::slice::MemorySlice;
use crate::stop_room::Claim;

/// A `DISK_ONLY` slice up to this size is acknowledged from the journal, where slices of all tiles
/// share one sync. A larger one is not worth writing twice, and waits for a segment.
const MAX_LOGGED_SLICE_BYTES: usize = 128 << 10;

/// Bounds what each snapshot of the journal copies, and what a restart loads into memory.
pub const MAX_LOGGED_BYTES: usize = 4 << 20;

enum Admission {
    Done,
    Pending(Receipt),
    /// These segments must be searched for the slice's name first.
    Unchecked(Vec<Arc<Segment>>),
    /// The removal of an app with this id must be durable first. Otherwise a crash could mix the
    /// removed data with the new.
    Premature(Receipt),
}

impl Core {
    pub async fn put(
        &self,
        id: &TileId,
        spec: TileSpec,
        slice: Arc<MemorySlice>,
        claim: Option<Claim>,
    ) -> Result<()> {
        let info = slice.info;
        let mut checked = HashSet::new();
        loop {
            let segments =
                match self.change(|catalog| self.admit(catalog, id, spec, &slice, &checked))? {
                    Admission::Done => return Ok(()),
                    Admission::Pending(receipt) => {
                        // Otherwise this would keep the pages after their eviction.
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
                Err(error) => self.recheck(&segments, error).await?,
            }
        }
    }

    fn admit(
        &self,
        catalog: &mut Catalog,
        id: &TileId,
        spec: TileSpec,
        slice: &Arc<MemorySlice>,
        checked: &HashSet<u64>,
    ) -> Result<Admission> {
        let info = slice.info;
        if catalog.closed {
            return Err(Error::closed());
        }
        if catalog.apps.disowns(&id.app, catalog.journaled) {
            return Ok(Admission::Premature(catalog.outbox.receipt()));
        }
        catalog.check_not_removed(id, &[info.name.attempt])?;
        let tick = catalog.tick();
        catalog.apps.note_put(&id.app, tick);
        if let Some(tile) = catalog.tiles().get(id) {
            check_spec(id, tile.spec, spec)?;
            if let Some(held) = tile.memory().get(&info.name) {
                check_resend(id, held.slice.info, info)?;
                let logged = held.logged;
                return Ok(acknowledge(catalog, id, spec, info, logged));
            }
            let unchecked = tile.segments.iter().filter(|segment| {
                segment.header.may_hold(&[info.name.attempt])
                    && !checked.contains(&segment.header.id)
            });
            let unchecked: Vec<_> = unchecked.cloned().collect();
            if !unchecked.is_empty() {
                return Ok(Admission::Unchecked(unchecked));
            }
        }
        let bytes = slice.pages.len();
        let logged = spec.level == StorageLevel::DiskOnly
            && bytes <= MAX_LOGGED_SLICE_BYTES
            && catalog.totals.logged_bytes + bytes <= MAX_LOGGED_BYTES;
        if logged {
            slice_record(id, spec, slice, catalog.outbox.records());
        }
        hold(catalog, id, spec, slice.clone(), logged);
        self.counters.put.add(info.bytes);
        Ok(acknowledge(catalog, id, spec, info, logged))
    }
}

/// Looks for a slice in `segments`, and makes sure that the one which has it is still on its disk.
async fn find_durable(segments: &[Arc<Segment>], name: SliceName) -> Result<Option<SliceInfo>> {
    for segment in segments {
        if let Some(found) = segment.find(name).await? {
            return segment.confirm().await.map(|()| Some(found));
        }
    }
    Ok(None)
}

/// Adds a slice that the tile does not have.
pub fn hold(
    catalog: &mut Catalog,
    id: &TileId,
    spec: TileSpec,
    slice: Arc<MemorySlice>,
    logged: bool,
) {
    catalog.edit_or_create(id, spec, |tile, tick| {
        tile.used = tick;
        tile.insert(Held {
            slice,
            logged,
            evicting: false,
        });
    });
}

/// What a put of a slice that is in memory still has to wait for.
fn acknowledge(
    catalog: &mut Catalog,
    id: &TileId,
    spec: TileSpec,
    info: SliceInfo,
    logged: bool,
) -> Admission {
    if spec.level != StorageLevel::DiskOnly {
        return Admission::Done;
    }
    if logged {
        return Admission::Pending(catalog.outbox.receipt());
    }
    let (reply, answer) = oneshot::channel();
    catalog.edit(id, |tile, since| {
        tile.waiters.push(Waiter {
            name: info.name,
            since,
            reply,
        });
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

fn check_spec(id: &TileId, stored: TileSpec, sent: TileSpec) -> Result<()> {
    if stored == sent {
        return Ok(());
    }
    let [stored, sent] = [stored, sent].map(|spec| format!("{} x {}", spec.level, spec.replicas));
    let message = format!("{id} is stored as {stored}, not as {sent}");
    Err(Error::new(ErrorKind::Conflict, message))
}
