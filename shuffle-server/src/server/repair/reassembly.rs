//! Puts slices together again from the store, which keeps their blocks by partition.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use faro_blockstore::{BlockStore, Error, ErrorKind};
use faro_net::OutgoingSlice;
use faro_proto::{BlockKey, SliceIndex, SliceInfo, SliceName, TileId, TileSpec};

use super::healer::Healer;
use super::scan::{DamagedBlock, Scan};
use crate::server::leases::LeaseTable;

/// Slices that are read together share their disk reads.
const BATCH_BYTES: usize = 16 << 20;

/// A slice, as far as its blocks have been found.
struct Gathered {
    info: SliceInfo,
    index: SliceIndex,
    data: Vec<u8>,
}

/// Cuts slices that are in order of name into batches.
pub fn batches(slices: &[SliceInfo]) -> impl Iterator<Item = &[SliceInfo]> {
    let mut bytes = 0;
    slices.chunk_by(move |before, next| {
        bytes += before.bytes as usize;
        let fits = bytes + next.bytes as usize <= BATCH_BYTES;
        if !fits {
            bytes = 0;
        }
        fits
    })
}

pub struct Reassembler {
    pub store: BlockStore,
    pub healer: Arc<Healer>,
    pub leases: Arc<LeaseTable>,
}

impl Reassembler {
    /// Reads a batch. A slice with a block that is missing, or damaged beyond healing, is left out,
    /// so that damage never spreads. So is an attempt of which the store has lost any part.
    pub async fn read(
        &self,
        tile: &TileId,
        spec: TileSpec,
        batch: &[SliceInfo],
    ) -> Result<Vec<OutgoingSlice>> {
        let is_loss =
            |error: &anyhow::Error| error.downcast_ref().map(Error::kind) == Some(ErrorKind::Lost);
        match self.read_together(tile, spec, batch).await {
            Err(error) if is_loss(&error) => {}
            slices => return slices,
        }
        let mut slices = Vec::new();
        for of_one_attempt in batch.chunk_by(|a, b| a.name.attempt == b.name.attempt) {
            match self.read_together(tile, spec, of_one_attempt).await {
                Err(error) if is_loss(&error) => {
                    tracing::warn!("{error}; the rest of its attempt is not copied")
                }
                read => slices.extend(read?),
            }
        }
        Ok(slices)
    }

    async fn read_together(
        &self,
        tile: &TileId,
        spec: TileSpec,
        batch: &[SliceInfo],
    ) -> Result<Vec<OutgoingSlice>> {
        let (mut found, damaged) = self.gather(tile, batch).await?;
        if !damaged.is_empty() {
            if let Err(cause) = self.healer.heal(tile, spec, damaged).await {
                tracing::warn!("cannot heal {tile} yet: {cause:#}");
            }
            // The first reading is freed before the second, so that the heap holds one batch at most.
            found.clear();
            found = self.gather(tile, batch).await?.0;
        }

        let lease_ms = self.leases.lease_of(&tile.app).as_millis() as u64;
        let mut slices = Vec::new();
        for Gathered { info, index, data } in found.into_values() {
            if data.len() == info.bytes as usize {
                slices.push(OutgoingSlice {
                    tile: tile.clone(),
                    spec,
                    lease_ms,
                    info,
                    index: index.encode(),
                    data: vec![data.into()],
                    copy: true,
                });
            } else {
                let SliceName { attempt, run } = info.name;
                tracing::warn!("run {run} of {attempt} in {tile} is damaged, and is not copied");
            }
        }
        Ok(slices)
    }

    /// The sound blocks of each slice of a batch, and the damaged ones of all.
    async fn gather(
        &self,
        tile: &TileId,
        batch: &[SliceInfo],
    ) -> Result<(BTreeMap<SliceName, Gathered>, Vec<DamagedBlock>)> {
        let empty = |&info: &SliceInfo| Gathered {
            info,
            index: SliceIndex::default(),
            data: Vec::with_capacity(info.bytes as usize),
        };
        let slices = batch.iter().map(|info| (info.name, empty(info)));
        let (mut found, mut damaged) = (BTreeMap::from_iter(slices), Vec::new());
        let name = |BlockKey { attempt, run, .. }| SliceName { attempt, run };
        let mut attempts: Vec<_> = batch.iter().map(|info| info.name.attempt).collect();
        attempts.dedup();
        let mut scan = Scan::new(&self.store, tile, attempts, BlockKey::default());
        while let Some(page) = scan.next_page().await? {
            for (key, fingerprint, block) in page.sound {
                if let Some(slice) = found.get_mut(&name(key))
                    && slice.info.fingerprint == fingerprint
                {
                    slice.index.push(key.partition, block.len())?;
                    slice.data.extend_from_slice(&block);
                }
            }
            let in_batch = |block: &DamagedBlock| found.contains_key(&name(block.key));
            damaged.extend(page.damaged.into_iter().filter(in_batch));
        }
        Ok((found, damaged))
    }
}
