//! Puts slices together again from the store, which keeps their blocks by partition.

use std::collections::BTreeMap;

use anyhow::Result;
use faro_blockstore::{Error, ErrorKind, ReadRequest};
use faro_client::internal::OutgoingSlice;
use faro_proto::block::Checksummer;
use faro_proto::limits::MAX_PARTITIONS;
use faro_proto::{BlockKey, SliceIndex, SliceInfo, SliceName, TileId, TileSpec};

use super::Server;

/// The heap that one repair or drain takes. Slices that are read together share their disk reads.
const BATCH_BYTES: usize = 16 << 20;
const PAGE_BYTES: usize = 2 << 20;

/// Cuts slices that are in order of name into batches.
pub fn batches(slices: &[SliceInfo]) -> impl Iterator<Item = &[SliceInfo]> {
    let mut bytes = 0;
    slices.chunk_by(move |before, next| {
        bytes += before.bytes as usize;
        if bytes + next.bytes as usize > BATCH_BYTES {
            bytes = 0;
            return false;
        }
        true
    })
}

impl Server {
    /// Reads a batch. A slice with a missing or damaged block is left out, so that damage never
    /// spreads, and so is an attempt of which the store has lost any part.
    pub(super) async fn read_back(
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
        let empty = |info: &SliceInfo| {
            (
                info.name,
                (
                    SliceIndex::default(),
                    Vec::with_capacity(info.bytes as usize),
                ),
            )
        };
        let mut found: BTreeMap<SliceName, (SliceIndex, Vec<u8>)> =
            batch.iter().map(empty).collect();
        let mut attempts: Vec<_> = batch.iter().map(|info| info.name.attempt).collect();
        attempts.dedup();
        let checksummer = Checksummer::new(&tile.app, tile.shuffle);
        let mut request = ReadRequest::new(tile.clone(), attempts, 0..MAX_PARTITIONS);
        request.max_bytes = PAGE_BYTES;
        loop {
            let page = self.store.read(&request).await?;
            let data = page.data.concat();
            let mut rest = &data[..];
            for &(
                BlockKey {
                    partition,
                    attempt,
                    run,
                },
                bytes,
            ) in &page.blocks
            {
                let block = rest.split_off(..bytes as usize).unwrap_or_default();
                if let Some((index, data)) = found.get_mut(&SliceName { attempt, run })
                    && checksummer.verify(attempt, partition, block).is_ok()
                {
                    index.push(partition, block.len())?;
                    data.extend(block);
                }
                request.from = BlockKey {
                    partition,
                    attempt,
                    run: run.saturating_add(1),
                };
            }
            if !page.more {
                break;
            }
        }

        let lease_ms = self.apps.lease_of(&tile.app).as_millis() as u64;
        let mut slices = Vec::new();
        for (&info, (index, data)) in batch.iter().zip(found.into_values()) {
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
                tracing::warn!(
                    "run {} of {} in {tile} is damaged, and is not copied",
                    info.name.run,
                    info.name.attempt
                );
            }
        }
        Ok(slices)
    }
}
