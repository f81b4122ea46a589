//! Lists a tile's slices by name.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use faro_proto::{Attempt, SliceInfo, SliceName, TileId};

use super::request::Listing;
use crate::catalog::{Catalog, Removals, SharedCatalog};
use crate::error::Result;
use crate::format::Header;
use crate::segment::Segment;

/// A search for the lowest names, with those that it has found so far.
struct Search {
    from: SliceName,
    last_map: u32,
    /// One more than the caller's limit, to tell whether more follow.
    capacity: usize,
    /// The removals, with only the tombstones of the maps that are asked for.
    removals: Removals<'static>,
    found: BTreeMap<SliceName, SliceInfo>,
}

/// Lists up to `limit` of a tile's slices, starting at `from` and ending with map `last_map`.
pub async fn list_slices(
    catalog: &SharedCatalog,
    id: &TileId,
    from: SliceName,
    last_map: u32,
    limit: usize,
) -> Result<Listing> {
    loop {
        let (mut search, segments) = Search::begin(&catalog.lock(), id, from, last_map, limit)?;
        match search.add_segments(&segments).await {
            Ok(()) => return Ok(search.finish()),
            Err(error) => catalog.recheck(&segments, error).await?,
        }
    }
}

impl Search {
    /// Searches the tile's memory, and gives the segments that must be searched too.
    fn begin(
        catalog: &Catalog,
        id: &TileId,
        from: SliceName,
        last_map: u32,
        limit: usize,
    ) -> Result<(Self, Vec<Arc<Segment>>)> {
        let (tile, map) = (catalog.tile(id)?, from.attempt.map);
        let tombstones = tile.tombstones.range(Attempt { map, id: 0 }..);
        let tombstones = tombstones.take_while(|attempt| attempt.map <= last_map);
        let mut search = Self {
            from,
            last_map,
            capacity: limit.saturating_add(1),
            removals: Removals {
                mark: catalog.apps.mark(&id.app, id.shuffle),
                tombstones: Cow::Owned(tombstones.copied().collect()),
            },
            found: BTreeMap::new(),
        };
        search.add(tile.memory().range(from..).map(|(_, held)| held.slice.info));
        let overlaps = |header: &Header| header.last >= from && search.wants(header.first);
        let overlapping = tile.segments().iter().filter(|it| overlaps(&it.header));
        let mut segments: Vec<_> = overlapping.cloned().collect();
        segments.sort_by_key(|segment| segment.header.first);
        Ok((search, segments))
    }

    fn wants(&self, name: SliceName) -> bool {
        let is_low_enough = || self.found.keys().next_back() > Some(&name);
        name.attempt.map <= self.last_map && (self.found.len() < self.capacity || is_low_enough())
    }

    /// Takes slices in rising order, for as long as they can make the list.
    fn add(&mut self, slices: impl Iterator<Item = SliceInfo>) {
        for slice in slices {
            if !self.wants(slice.name) {
                break;
            }
            if !self.removals.cover(slice.name.attempt) {
                self.found.insert(slice.name, slice);
            }
            if self.found.len() > self.capacity {
                self.found.pop_last();
            }
        }
    }

    async fn add_segments(&mut self, segments: &[Arc<Segment>]) -> Result<()> {
        for segment in segments {
            if self.wants(segment.header.first) {
                let outline = segment.outline().await?;
                let slices = &outline.slices[outline.seek_slice(self.from)..];
                self.add(slices.iter().copied());
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Listing {
        let mut removed = Vec::from_iter(self.removals.tombstones.into_owned());
        let more = self.found.len() == self.capacity;
        if more && let Some((next, _)) = self.found.pop_last() {
            removed.retain(|attempt| attempt.map <= next.attempt.map);
        }
        Listing {
            slices: self.found.into_values().collect(),
            removed,
            more,
        }
    }
}
