//! Puts sound blocks in the place of damaged ones. Slices and segments are immutable, so each that
//! holds such a block is made again.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use faro_proto::{BlockKey, SliceInfo, TileId, TileSpec};

use crate::catalog::{HeldSlice, SharedCatalog, slice_record};
use crate::error::{Error, ErrorKind, Result};
use crate::format::slice_name;
use crate::memory::{Budget, MemorySlice, Reservation, Writer};
use crate::segment::Segment;
use crate::workers::{LocalSegments, Rewriter, overwrite};

/// A sound block, with the fingerprint of the slice that it belongs to.
type Replacement = (BlockKey, u64, Bytes);

/// Returns the keys of the blocks that it replaced.
pub async fn replace_blocks(
    rewriter: &Rewriter,
    budget: &Budget,
    id: &TileId,
    blocks: &[Replacement],
) -> Result<BTreeSet<BlockKey>> {
    let (catalog, mut replaced) = (&rewriter.catalog, BTreeSet::new());
    let names: BTreeSet<_> = blocks.iter().map(|(key, ..)| slice_name(*key)).collect();
    let (spec, in_memory) = {
        let catalog = catalog.lock();
        let tile = catalog.tile(id)?;
        let held = names.iter().filter_map(|name| tile.memory().get(name));
        let slices: Vec<_> = held.map(|held| held.slice.clone()).collect();
        (tile.spec, slices)
    };
    for slice in in_memory {
        let own = belonging_to(&[slice.info], blocks);
        replace_slice(catalog, budget, id, spec, slice, &own).await?;
        replaced.extend(own.into_keys());
    }

    let _turn = rewriter.turn.lock().await;
    // A stop waits while `merging` is set. The merger clears it once it has the next turn.
    catalog.lock().merging = true;
    catalog.signals.merger.notify_one();
    let local = LocalSegments::take(&mut catalog.lock(), id);
    for segment in local.map(|local| local.segments).unwrap_or_default() {
        if !(names.iter()).any(|name| segment.header.may_hold(&[name.attempt])) {
            continue;
        }
        let own = belonging_to(&segment.outline().await?.slices, blocks);
        if !own.is_empty() {
            replaced.extend(own.keys());
            replace_segment(rewriter, id, segment, own).await?;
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
    catalog: &SharedCatalog,
    budget: &Budget,
    id: &TileId,
    spec: TileSpec,
    damaged: Arc<MemorySlice>,
    replacements: &BTreeMap<BlockKey, Bytes>,
) -> Result<()> {
    let (info, index, mut data) = (damaged.info, damaged.index(), damaged.to_vec());
    let blocks = (0..).map_while(|block| damaged.block(block));
    let sizes = blocks.map(|(key, range)| (key, range.len() as u32));
    overwrite(&mut data, sizes, replacements);
    // The old pages must be free to be evicted while this waits for new ones.
    drop(damaged);
    let mut reservation = Reservation::new(budget, Writer::Replacement, spec.level, &index).await?;
    reservation.copy_from(&data)?;
    let slice = reservation.into_slice(info, &index)?;
    let receipt = catalog.change(|catalog| {
        let held = catalog.tile(id)?.memory().get(&info.name);
        let held = held.filter(|held| held.slice.info == info && !held.evicting);
        let journaled = held.ok_or_else(|| is_moving(id))?.journaled;
        // Recovery takes the last record of a name, so a new record replaces the damaged one.
        if journaled {
            slice_record(id, spec, &slice, &mut catalog.outbox.records);
        }
        catalog.edit(id, |tile, _| {
            if let Some(held) = tile.take(info.name) {
                tile.insert(HeldSlice { slice, ..held });
            }
        });
        Result::<_>::Ok(catalog.outbox.receipt())
    });
    receipt?.wait().await
}

async fn replace_segment(
    rewriter: &Rewriter,
    id: &TileId,
    damaged: Arc<Segment>,
    replacements: BTreeMap<BlockKey, Bytes>,
) -> Result<()> {
    let local = {
        let mut catalog = rewriter.catalog.lock();
        let is_leaving = catalog.is_uploading(id);
        // If the segment has been removed meanwhile, the tile may be a new one with the same id,
        // and the rewrite must not be added to that.
        LocalSegments::take(&mut catalog, id).filter(|_| !is_leaving && !damaged.is_retired())
    };
    let local = local.ok_or_else(|| is_moving(id))?;
    let Some(mut rewrite) = rewriter.prepare(&local, vec![damaged.clone()]).await? else {
        return Ok(());
    };
    rewrite.replacements = replacements;
    rewrite.carry_out_locally().await?;
    // The damaged files are deleted before this returns, or a crash could bring them back.
    if let Some(disk) = damaged.source.disk() {
        disk.sweep().await;
    }
    Ok(())
}
