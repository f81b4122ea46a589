//! Adds up a tile's blocks by partition, from its indexes.

use faro_proto::{BlockKey, TileId};

use super::order::{Inputs, OrderedBlocks, Query};
use crate::catalog::{Removals, SharedCatalog};
use crate::error::Result;

/// A walk over cached indexes never waits, so it makes way for other tasks this often.
const YIELD_BLOCKS: usize = 4096;

/// The bytes in each partition that has any, over all attempts that have not been removed.
pub async fn partition_bytes(catalog: &SharedCatalog, id: &TileId) -> Result<Vec<(u32, u64)>> {
    loop {
        let (inputs, removals) = {
            let catalog = catalog.lock();
            let tile = catalog.tile(id)?;
            let memory = tile.memory().values().map(|held| held.slice.clone());
            let (memory, segments) = (memory.collect(), tile.segments().to_vec());
            (
                Inputs { memory, segments },
                catalog.removals(id).into_owned(),
            )
        };
        match add_up(&inputs, &removals).await {
            Ok(sizes) => return Ok(sizes),
            Err(error) => catalog.recheck(&inputs.segments, error).await?,
        }
    }
}

async fn add_up(inputs: &Inputs, removals: &Removals<'_>) -> Result<Vec<(u32, u64)>> {
    let mut attempts = Vec::new();
    for segment in &inputs.segments {
        let outline = segment.outline().await?;
        let held = outline.slices.iter().map(|slice| slice.name.attempt);
        attempts.extend(held.filter(|&attempt| !removals.cover(attempt)));
        tokio::task::yield_now().await;
    }
    attempts.sort_unstable();
    attempts.dedup();
    let mut order = OrderedBlocks::new(inputs, Query::rest(&attempts, BlockKey::default()));
    let mut sizes: Vec<(u32, u64)> = Vec::new();
    let mut blocks = 0_usize;
    while let Some(block) = order.next().await? {
        let bytes = block.data.len() as u64;
        match sizes.last_mut() {
            Some((partition, sum)) if *partition == block.key.partition => *sum += bytes,
            _ => sizes.push((block.key.partition, bytes)),
        }
        blocks += 1;
        if blocks.is_multiple_of(YIELD_BLOCKS) {
            tokio::task::yield_now().await;
        }
    }
    Ok(sizes)
}
