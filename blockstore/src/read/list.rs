//! Lists a tile's slices by name.

use std::collections::BTreeMap;
use std::sync::Arc;

use faro_proto::{Attempt, SliceInfo, SliceName, TileId};

use crate::Listing;
use crate::catalog::Removals;
use crate::engine::Core;
use crate::error::Result;
use crate::segment::Segment;

/// The lowest names found so far.
struct Search {
    from: SliceName,
    last_map: u32,
    /// One more than the caller's limit, to tell whether more follow.
    capacity: usize,
    /// Only those of the maps that are asked for.
    removals: Removals,
    found: BTreeMap<SliceName, SliceInfo>,
}

impl Core {
    pub async fn list(
        &self,
        id: &TileId,
        from: SliceName,
        last_map: u32,
        limit: usize,
    ) -> Result<Listing> {
        loop {
            let (mut search, segments) = self.begin_search(id, from, last_map, limit)?;
            match search.add_segments(&segments).await {
                Ok(()) => return Ok(search.finish()),
                Err(error) => self.recheck(&segments, error).await?,
            }
        }
    }

    fn begin_search(
        &self,
        id: &TileId,
        from: SliceName,
        last_map: u32,
        limit: usize,
    ) -> Result<(Search, Vec<Arc<Segment>>)> {
        let catalog = self.catalog.lock();
        let tile = catalog.tile(id)?;
        let tombstones = tile.tombstones.range(
            Attempt {
                map: from.attempt.map,
                id: 0,
            }..,
        );
        let mut search = Search {
            from,
            last_map,
            capacity: limit.saturating_add(1),
            removals: Removals {
                mark: catalog.apps.mark(&id.app, id.shuffle),
                tombstones: tombstones
                    .take_while(|attempt| attempt.map <= last_map)
                    .copied()
                    .collect(),
            },
            found: BTreeMap::new(),
        };
        search.add(tile.memory().range(from..).map(|(_, held)| held.slice.info));
        let overlapping = tile
            .segments
            .iter()
            .filter(|segment| segment.header.last >= from && search.wants(segment.header.first));
        let mut segments: Vec<_> = overlapping.cloned().collect();
        segments.sort_by_key(|segment| segment.header.first);
        Ok((search, segments))
    }
}

impl Search {
    fn wants(&self, name: SliceName) -> bool {
        let is_low_enough = || {
            self.found
                .last_key_value()
                .is_some_and(|(last, _)| name < *last)
        };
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
                self.add(
                    outline.slices[outline.seek_slice(self.from)..]
                        .iter()
                        .copied(),
                );
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Listing {
        let more = self.found.len() == self.capacity;
        if more && let Some((next, _)) = self.found.pop_last() {
            self.removals
                .tombstones
                .retain(|attempt| attempt.map <= next.attempt.map);
        }
        Listing {
            slices: self.found.into_values().collect(),
            removed: self.removals.tombstones,
            more,
        }
    }
}
