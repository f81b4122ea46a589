//! One eviction, which writes some of a tile's slices in memory as a segment on a disk.

use std::sync::Arc;

use faro_proto::{BlockKey, TileId};

use crate::catalog::{Catalog, SharedCatalog, Tile};
use crate::error::Result;
use crate::format::{Header, MAX_SEGMENT_BLOCKS, MAX_SEGMENT_SLICES, SEGMENT_OVERHEAD_BYTES};
use crate::io::disk::{Disks, Placement, Purpose};
use crate::memory::{Budget, Load, MemorySlice};
use crate::scan::{Inputs, OrderedBlocks, Query};
use crate::segment::{Caches, Segment, SegmentWriter, Sink};

pub struct Eviction {
    placement: Placement,
    header: Header,
    created: u64,
    inputs: Inputs,
    load: Load,
}

/// As many of the tile's slices as make one segment, and at least one. They take up to `max_bytes`
/// of pages, and up to `room_bytes` on disk.
fn pick(tile: &Tile, max_bytes: usize, room_bytes: u64) -> Vec<Arc<MemorySlice>> {
    let (mut bytes, mut file_bytes, mut blocks) = (0, SEGMENT_OVERHEAD_BYTES, 0);
    let slices = tile.evictable().take(MAX_SEGMENT_SLICES).enumerate();
    let fitting = slices.take_while(|(position, slice)| {
        bytes += slice.pages.len();
        blocks += slice.blocks;
        file_bytes += slice.file_bytes();
        let fits = bytes <= max_bytes && file_bytes <= room_bytes;
        *position == 0 || (fits && blocks <= MAX_SEGMENT_BLOCKS)
    });
    fitting.map(|(_, slice)| slice.clone()).collect()
}

impl Eviction {
    /// Chooses a disk and the slices, and marks those as taken. Gives nothing if every disk is
    /// busy or lacks room.
    pub fn begin(
        catalog: &mut Catalog,
        id: &TileId,
        disks: &Disks,
        budget: &Budget,
        use_reserve: bool,
    ) -> Option<Self> {
        let first = catalog.tiles().get(id)?.evictable().next()?;
        let least_bytes = SEGMENT_OVERHEAD_BYTES + first.file_bytes();
        let purpose = match use_reserve {
            true => Purpose::Stop { least_bytes },
            false => Purpose::Eviction,
        };
        // Tiny blocks take more room on disk than in pages, because of their entries in the index.
        let max_bytes = budget.split.eviction_bytes;
        let mut placement = Placement::choose(disks, purpose, 2 * max_bytes as u64)?;
        let eviction = catalog.edit(id, |tile, tick| {
            let (memory, segments) = (pick(tile, max_bytes, placement.bytes()), Vec::new());
            let file_bytes: u64 = memory.iter().map(|slice| slice.file_bytes()).sum();
            placement.shrink_to(SEGMENT_OVERHEAD_BYTES + file_bytes);
            let slices: Vec<_> = memory.iter().map(|slice| slice.info).collect();
            for slice in &slices {
                tile.set_evicting(slice.name, true);
            }
            Self {
                placement,
                header: Header::new(tick, id.clone(), tile.spec, &slices),
                created: tile.created,
                load: (memory.iter()).fold(Load::default(), |sum, slice| sum + slice.load()),
                inputs: Inputs { memory, segments },
            }
        })?;
        catalog.leaving = catalog.leaving + eviction.load;
        Some(eviction)
    }

    pub async fn run(self, catalog: Arc<SharedCatalog>, caches: Arc<Caches>) {
        let written = self.write(&caches).await;
        if let Err(error) = &written {
            self.placement.disk.health.back_off(error).await;
        }
        catalog.change(|catalog| self.end(catalog, written));
    }

    async fn write(&self, caches: &Arc<Caches>) -> Result<Arc<Segment>> {
        let memory = &self.inputs.memory;
        let slices: Vec<_> = memory.iter().map(|slice| slice.info).collect();
        let sink = Sink::on_disk(&self.placement, self.header.id).await?;
        let mut writer = SegmentWriter::begin(caches, sink, self.header.clone(), &slices).await?;
        let mut order = OrderedBlocks::new(&self.inputs, Query::rest(&[], BlockKey::default()));
        while let Some(block) = order.next().await? {
            writer.add_block(block.key, block.data.len() as u32)?;
            let slice = &memory[block.input];
            for chunk in slice.pages.chunks(slice.locate(block.data)) {
                writer.write(chunk).await?;
            }
        }
        writer.finish().await
    }

    /// Consumes the eviction, which frees its pages and its room on the disk. That happens under
    /// the catalog's lock, so that the evictor never sees the pages as neither leaving nor free.
    fn end(self, catalog: &mut Catalog, written: Result<Arc<Segment>>) {
        catalog.leaving = catalog.leaving - self.load;
        let names = self.inputs.memory.iter().map(|slice| slice.info.name);
        match written {
            Ok(segment) => {
                let is_installed = catalog.install(segment, self.created, |tile| {
                    names.for_each(|name| drop(tile.take(name)));
                    tile.answer_departed(|_| Ok(()));
                });
                if is_installed {
                    catalog.counters.evicted += u64::from(self.header.data_bytes);
                }
            }
            Err(error) => {
                tracing::warn!(%error, "an eviction failed; its slices stay in memory");
                catalog.edit(&self.header.tile, |tile, _| {
                    if tile.created == self.created {
                        names.for_each(|name| tile.set_evicting(name, false));
                    }
                });
            }
        }
    }
}
