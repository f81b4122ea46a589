//! Adds up a tile's blocks by partition, from its indexes.

use faro_proto::{Attempt, BlockKey, TileId};

use crate::catalog::Removals;
use crate::engine::Core;
use crate::error::Result;
use crate::read::{Order, Query, Sources};

/// A walk over cached indexes never waits, so it makes way for other tasks this often.
const YIELD_BLOCKS: usize = 4096;

/// What a tile held at one moment.
struct Census {
    sources: Sources,
    removals: Removals,
}

impl Core {
    pub async fn partition_bytes(&self, id: &TileId) -> Result<Vec<(u32, u64)>> {
        loop {
            let census = Census::new(self, id)?;
            match census.count().await {
                Ok(sizes) => return Ok(sizes),
                Err(error) => self.recheck(&census.sources.segments, error).await?,
            }
        }
    }
}

impl Census {
    fn new(core: &Core, id: &TileId) -> Result<Self> {
        let catalog = core.catalog.lock();
        let tile = catalog.tile(id)?;
        let memory = tile.memory().values().map(|held| held.slice.clone());
        Ok(Self {
            sources: Sources {
                memory: memory.collect(),
                segments: tile.segments.clone(),
            },
            removals: catalog.removals(id),
        })
    }

    /// The attempts in segments that have not been removed, sorted.
    async fn live_attempts(&self) -> Result<Vec<Attempt>> {
        let mut attempts = Vec::new();
        for segment in &self.sources.segments {
            let outline = segment.outline().await?;
            let held = outline.slices.iter().map(|slice| slice.name.attempt);
            attempts.extend(held.filter(|&attempt| !self.removals.cover(attempt)));
            tokio::task::yield_now().await;
        }
        attempts.sort_unstable();
        attempts.dedup();
        Ok(attempts)
    }

    async fn count(&self) -> Result<Vec<(u32, u64)>> {
        let query = Query {
            attempts: &self.live_attempts().await?,
            from: BlockKey::default(),
            end_partition: u32::MAX,
        };
        let mut order = Order::new(&self.sources, query);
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
}
