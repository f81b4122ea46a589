//! Rewrites some of a tile's local segments as one, without what has been removed. Merging,
//! overflow and the replacement of damaged blocks all do that.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use faro_proto::limits::MAX_BODY_BYTES;
use faro_proto::{BlockKey, SliceInfo, TileId, TileSpec};

use crate::catalog::{Catalog, Removals};
use crate::disk::{Lane, Purpose};
use crate::engine::Core;
use crate::error::{Error, Result};
use crate::format::header::Header;
use crate::read::{Query, Sources};
use crate::segment::{Segment, SegmentWriter};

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

/// A tile's local segments and removals at one moment.
pub struct Survey {
    pub id: TileId,
    pub spec: TileSpec,
    born: u64,
    pub tick: u64,
    pub segments: Vec<Arc<Segment>>,
    pub removals: Removals,
}

/// The segments to replace, and what is left of them.
pub struct Rewrite<'a> {
    survey: &'a Survey,
    inputs: Sources,
    slices: Vec<SliceInfo>,
    /// Written in place of the blocks that the inputs have under these keys.
    pub replacements: BTreeMap<BlockKey, Bytes>,
}

impl Survey {
    pub fn take(catalog: &mut Catalog, id: &TileId) -> Option<Self> {
        let tick = catalog.tick();
        let tile = catalog.tiles().get(id)?;
        Some(Self {
            id: id.clone(),
            spec: tile.spec,
            born: tile.born,
            tick,
            segments: tile.local_segments().cloned().collect(),
            removals: catalog.removals(id),
        })
    }

    pub fn is_live(&self, slice: &SliceInfo) -> bool {
        !self.removals.cover(slice.name.attempt)
    }
}

impl<'a> Rewrite<'a> {
    /// If nothing is left of `segments`, it deletes them and gives nothing.
    pub async fn plan(
        core: &Core,
        survey: &'a Survey,
        segments: Vec<Arc<Segment>>,
    ) -> Result<Option<Self>> {
        let mut live = BTreeMap::new();
        for segment in &segments {
            let outline = segment.outline().await?;
            let slices = outline.slices.iter().filter(|slice| survey.is_live(slice));
            live.extend(slices.map(|slice| (slice.name, *slice)));
        }
        if live.is_empty() {
            core.catalog.lock().edit(&survey.id, |tile, tick| {
                tile.delete(&segments);
                tile.untidy_since = Some(tick);
            });
            return Ok(None);
        }
        let memory = Vec::new();
        Ok(Some(Self {
            survey,
            inputs: Sources { memory, segments },
            slices: live.into_values().collect(),
            replacements: BTreeMap::new(),
        }))
    }

    pub fn header(&self, id: u64) -> Header {
        Header::new(id, self.survey.id.clone(), self.survey.spec, &self.slices)
    }

    /// Gives up as soon as `is_pointless`.
    pub async fn write(
        &self,
        core: &Core,
        lane: &Lane,
        header: Header,
        is_pointless: fn(&Catalog) -> bool,
    ) -> Result<Arc<Segment>> {
        let mut writer = SegmentWriter::create(core, lane, header, &self.slices).await?;
        let attempts: Vec<_> = self.slices.iter().map(|slice| slice.name.attempt).collect();
        let mut next = Some(BlockKey::default());
        while let Some(from) = next {
            if is_pointless(&core.catalog.lock()) {
                return Err(Error::closed());
            }
            let query = Query {
                attempts: &attempts,
                from,
                end_partition: u32::MAX,
            };
            let mut fetched = core.fetch(&self.inputs, query, MAX_BODY_BYTES).await?;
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

    /// Writes the result to a local disk, and puts it in the inputs' place.
    pub async fn carry_out_locally(&self, core: &Core) -> Result<()> {
        let inputs = self.inputs.segments.iter();
        let index_bytes: u64 = inputs.map(|input| input.index.bytes).sum();
        let header = self.header(self.survey.tick);
        let bytes = header.data_file_bytes() + index_bytes;
        let lane = Lane::choose(&core.disks, Purpose::Merge, bytes).ok_or_else(Error::no_disk)?;
        let output = self
            .write(core, &lane, header, |catalog| catalog.closed)
            .await?;
        core.counters.merged.add(output.header.data_bytes);
        self.install(&mut core.catalog.lock(), output);
        Ok(())
    }

    /// Whether an input has been removed meanwhile, which explains a failure to read it.
    pub fn is_overtaken(&self) -> bool {
        self.inputs.segments.iter().any(|input| input.is_retired())
    }

    /// Puts `output` in the inputs' place, and says whether it was still wanted.
    pub fn install(&self, catalog: &mut Catalog, output: Arc<Segment>) -> bool {
        catalog.install(output, self.survey.born, |tile| {
            tile.delete(&self.inputs.segments)
        })
    }
}
