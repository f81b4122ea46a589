//! Puts sound blocks in the place of damaged ones. Slices and segments are immutable, so each that
//! holds such a block is made again.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use faro_proto::{BlockKey, SliceInfo, TileId, TileSpec};

use crate::catalog::Held;
use crate::engine::Core;
use crate::error::{Error, ErrorKind, Result};
use crate::journal::slice_record;
use crate::memory::Writer;
use crate::rewrite::{Rewrite, Survey, overwrite};
use crate::segment::Segment;
use crate::slice::{MemorySlice, Reservation, slice_name};

/// A sound block, with the fingerprint of the slice that it belongs to.
type Replacement = (BlockKey, u64, Bytes);

/// Returns the keys of the blocks that it replaced.
pub async fn blocks(
    core: &Core,
    id: &TileId,
    blocks: &[Replacement],
) -> Result<BTreeSet<BlockKey>> {
    let mut replaced = BTreeSet::new();
    let names: BTreeSet<_> = blocks.iter().map(|(key, ..)| slice_name(*key)).collect();
    let (spec, in_memory) = {
        let catalog = core.catalog.lock();
        let tile = catalog.tile(id)?;
        let held = names.iter().filter_map(|name| tile.memory().get(name));
        let slices: Vec<_> = held.map(|held| held.slice.clone()).collect();
        (tile.spec, slices)
    };
    for slice in in_memory {
        let own = belonging_to(&[slice.info], blocks);
        replace_slice(core, id, spec, slice, &own).await?;
        replaced.extend(own.into_keys());
    }

    let _turn = core.merge_turn.lock().await;
    // A stop waits while `merging` is set. The merger clears it once it has the next turn.
    core.catalog.lock().merging = true;
    core.signals.merger.notify_one();
    let survey = Survey::take(&mut core.catalog.lock(), id);
    for segment in survey.map(|survey| survey.segments).unwrap_or_default() {
        if !(names.iter()).any(|name| segment.header.may_hold(&[name.attempt])) {
            continue;
        }
        let own = belonging_to(&segment.outline().await?.slices, blocks);
        if !own.is_empty() {
            replaced.extend(own.keys());
            replace_segment(core, id, segment, own).await?;
        }
    }
    Ok(replaced)
}

/// Those of `blocks` that come from the same content as one of `slices`, which are sorted.
fn belonging_to(slices: &[SliceInfo], blocks: &[Replacement]) -> BTreeMap<BlockKey, Bytes> {
    let own = blocks.iter().filter(|(key, fingerprint, _)| {
        let found = slices.binary_search_by_key(&slice_name(*key), |slice| slice.name);
        found.is_ok_and(|at| slices[at].fingerprint == *fingerprint)
    });
    own.map(|(key, _, bytes)| (*key, bytes.clone())).collect()
}

fn is_moving(id: &TileId) -> Error {
    Error::new(ErrorKind::Io, format!("{id} is being moved"))
}

async fn replace_slice(
    core: &Core,
    id: &TileId,
    spec: TileSpec,
    damaged: Arc<MemorySlice>,
    replacements: &BTreeMap<BlockKey, Bytes>,
) -> Result<()> {
    let (info, index, mut data) = (damaged.info, damaged.index(), damaged.to_vec());
    let blocks = (0..).map_while(|block| damaged.block(block));
    let sizes = blocks.map(|(key, range)| (key, range.len() as u32));
    overwrite(&mut data, sizes, replacements);
    // Its pages must be free to go while this waits for others.
    drop(damaged);
    let mut reservation =
        Reservation::for_writer(Writer::Copy, &core.budget, spec.level, &index).await?;
    reservation.copy_from(&data)?;
    let slice = reservation.into_slice(info, &index)?;
    let receipt = core.change(|catalog| {
        let held = catalog.tile(id)?.memory().get(&info.name);
        let held = held.filter(|held| held.slice.info == info && !held.evicting);
        let logged = held.ok_or_else(|| is_moving(id))?.logged;
        // Recovery takes the last record of a name.
        if logged {
            slice_record(id, spec, &slice, catalog.outbox.records());
        }
        catalog.edit(id, |tile, _| {
            if let Some(held) = tile.take(info.name) {
                tile.insert(Held { slice, ..held });
            }
        });
        Result::<_>::Ok(catalog.outbox.receipt())
    });
    receipt?.wait().await
}

async fn replace_segment(
    core: &Core,
    id: &TileId,
    damaged: Arc<Segment>,
    replacements: BTreeMap<BlockKey, Bytes>,
) -> Result<()> {
    let survey = {
        let mut catalog = core.catalog.lock();
        let is_leaving = matches!(&catalog.overflow.moving, Some((tile, _)) if tile == id);
        // A survey from after the segment's removal could add it to a new tile of the same id.
        Survey::take(&mut catalog, id).filter(|_| !is_leaving && !damaged.is_retired())
    };
    let survey = survey.ok_or_else(|| is_moving(id))?;
    let Some(mut rewrite) = Rewrite::plan(core, &survey, vec![damaged.clone()]).await? else {
        return Ok(());
    };
    rewrite.replacements = replacements;
    rewrite.carry_out_locally(core).await?;
    // Otherwise a crash could bring the damaged files back.
    damaged.disk.sweep().await;
    Ok(())
}
