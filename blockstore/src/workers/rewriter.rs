//! Rewrites some of a tile's local segments as one, without what has been removed. A merge, an
//! upload and the replacement of damaged blocks all do that.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use faro_proto::{BlockKey, SliceInfo, TileId, TileSpec};

use crate::catalog::{Catalog, Removals, SharedCatalog, Tile};
use crate::error::{Error, Result};
use crate::format::Header;
use crate::io::disk::{Disks, Placement, Purpose};
use crate::scan::{Inputs, Query, ReadBuffers, fetch_page};
use crate::segment::{Caches, Segment, SegmentWriter, Sink};

pub struct Rewriter {
    pub catalog: Arc<SharedCatalog>,
    pub disks: Disks,
    pub buffers: Arc<ReadBuffers>,
    pub caches: Arc<Caches>,
    /// Held during each rewrite onto a disk, since the budget has buffers for only one.
    pub turn: tokio::sync::Mutex<()>,
}

/// A tile's segments on disks, and its removals, at one moment.
pub struct LocalSegments {
    pub id: TileId,
    spec: TileSpec,
    created: u64,
    /// The moment. It also serves as the id of a new segment on a disk.
    tick: u64,
    pub segments: Vec<Arc<Segment>>,
    pub removals: Removals<'static>,
}

/// One rewrite: the segments to replace, and their slices that have not been removed.
pub struct Rewrite<'a> {
    rewriter: &'a Rewriter,
    local: &'a LocalSegments,
    inputs: Inputs,
    slices: Vec<SliceInfo>,
    /// Written in place of the blocks that the inputs have under these keys.
    pub replacements: BTreeMap<BlockKey, Bytes>,
}

impl LocalSegments {
    pub fn take(catalog: &mut Catalog, id: &TileId) -> Option<Self> {
        let tick = catalog.tick();
        let tile = catalog.tiles().get(id)?;
        let newest_first = tile.segments().iter().rev();
        let on_disks = newest_first.filter(|segment| !segment.is_in_bucket());
        Some(Self {
            id: id.clone(),
            spec: tile.spec,
            created: tile.created,
            tick,
            segments: on_disks.cloned().collect(),
            removals: catalog.removals(id).into_owned(),
        })
    }

    pub fn is_live(&self, slice: &SliceInfo) -> bool {
        !self.removals.cover(slice.name.attempt)
    }
}

impl Rewriter {
    /// Finds the live slices of `segments`. If there are none, it deletes them and gives nothing.
    pub async fn prepare<'a>(
        &'a self,
        local: &'a LocalSegments,
        segments: Vec<Arc<Segment>>,
    ) -> Result<Option<Rewrite<'a>>> {
        let mut live = BTreeMap::new();
        for segment in &segments {
            let outline = segment.outline().await?;
            let slices = outline.slices.iter().filter(|slice| local.is_live(slice));
            live.extend(slices.map(|slice| (slice.name, *slice)));
        }
        if live.is_empty() {
            self.catalog.lock().edit(&local.id, |tile, tick| {
                tile.delete(&segments);
                tile.mergeable_since = Some(tick);
            });
            return Ok(None);
        }
        let memory = Vec::new();
        Ok(Some(Rewrite {
            rewriter: self,
            local,
            inputs: Inputs { memory, segments },
            slices: live.into_values().collect(),
            replacements: BTreeMap::new(),
        }))
    }
}

impl Rewrite<'_> {
    fn header(&self, id: u64) -> Header {
        Header::new(id, self.local.id.clone(), self.local.spec, &self.slices)
    }

    /// Writes the result as segment `id`. It fails as closed as soon as `must_stop` says so.
    pub async fn write(
        &self,
        sink: Sink<'_>,
        id: u64,
        must_stop: fn(&Catalog) -> bool,
    ) -> Result<Arc<Segment>> {
        let (rewriter, header) = (self.rewriter, self.header(id));
        let mut writer = SegmentWriter::begin(&rewriter.caches, sink, header, &self.slices).await?;
        let attempts: Vec<_> = self.slices.iter().map(|slice| slice.name.attempt).collect();
        let mut next = Some(BlockKey::default());
        while let Some(from) = next {
            if must_stop(&rewriter.catalog.lock()) {
                return Err(Error::closed());
            }
            let query = Query::rest(&attempts, from);
            let mut fetched = fetch_page(&rewriter.buffers, &self.inputs, query).await?;
            if !self.replacements.is_empty() {
                let (page, mut data) = (&fetched.page, fetched.page.data.concat());
                overwrite(&mut data, page.blocks.iter().copied(), &self.replacements);
                fetched.page.data = vec![data.into()];
            }
            for &(key, bytes) in &fetched.page.blocks {
                writer.add_block(key, bytes)?;
            }
            for piece in fetched.page.data {
                writer.write(&piece).await?;
            }
            next = fetched.next;
        }
        writer.finish().await
    }

    /// Writes the result to a disk, and puts it in the inputs' place.
    pub async fn carry_out_locally(&self) -> Result<()> {
        let (inputs, id) = (self.inputs.segments.iter(), self.local.tick);
        let index_bytes: u64 = inputs.map(|input| input.index.bytes).sum();
        let bytes = self.header(id).data_file_bytes() + index_bytes;
        let placement = Placement::choose(&self.rewriter.disks, Purpose::Merge, bytes);
        let placement = placement.ok_or_else(Error::no_disk)?;
        let sink = Sink::on_disk(&placement, id).await?;
        let output = self.write(sink, id, |catalog| catalog.closed).await?;
        let mut catalog = self.rewriter.catalog.lock();
        catalog.counters.merged += u64::from(output.header.data_bytes);
        self.install(&mut catalog, output);
        Ok(())
    }

    /// Whether an input has been removed meanwhile, which explains a failure to read it.
    pub fn is_overtaken(&self) -> bool {
        self.inputs.segments.iter().any(|input| input.is_retired())
    }

    /// Puts `output` in the inputs' place, and says whether it was still wanted.
    pub fn install(&self, catalog: &mut Catalog, output: Arc<Segment>) -> bool {
        let delete_inputs = |tile: &mut Tile| tile.delete(&self.inputs.segments);
        catalog.install(output, self.local.created, delete_inputs)
    }
}

/// Puts replacements into `data`, which holds `blocks` one after the other.
pub fn overwrite(
    mut data: &mut [u8],
    blocks: impl Iterator<Item = (BlockKey, u32)>,
    replacements: &BTreeMap<BlockKey, Bytes>,
) {
    for (key, bytes) in blocks {
        let block = data.split_off_mut(..bytes as usize).unwrap_or_default();
        if let Some(sound) = replacements.get(&key)
            && sound.len() == block.len()
        {
            block.copy_from_slice(sound);
        }
    }
}
