//! Removing attempts, shuffles and apps.

use std::ops::RangeInclusive;

use faro_proto::{AppId, Attempt, ShuffleId, TileId, TileSpec};

use super::{Catalog, Tile};
use crate::error::{Error, ErrorKind, Result};

fn removed(tile: &TileId, attempt: Attempt) -> Error {
    Error::new(
        ErrorKind::Removed,
        format!("{attempt} in {tile} was removed"),
    )
}

fn tiles_of(app: &AppId, shuffles: RangeInclusive<u32>) -> RangeInclusive<TileId> {
    let corner = |shuffle, cell| TileId {
        app: app.clone(),
        shuffle: ShuffleId(shuffle),
        group: cell,
        range: cell,
    };
    corner(*shuffles.start(), 0)..=corner(*shuffles.end(), u32::MAX)
}

/// What had been removed of a tile at one moment.
pub struct Removals {
    pub mark: Option<u64>,
    /// Sorted.
    pub tombstones: Vec<Attempt>,
}

impl Removals {
    pub fn cover(&self, attempt: Attempt) -> bool {
        Some(attempt.id) <= self.mark || self.tombstones.binary_search(&attempt).is_ok()
    }
}

impl Catalog {
    pub fn tiles_of(
        &self,
        app: &AppId,
        ShuffleId(shuffle): ShuffleId,
    ) -> impl Iterator<Item = (&TileId, &Tile)> + use<'_> {
        self.tiles.range(tiles_of(app, shuffle..=shuffle))
    }

    pub fn removals(&self, id: &TileId) -> Removals {
        let tile = self.tiles.get(id).into_iter();
        Removals {
            mark: self.apps.mark(&id.app, id.shuffle),
            tombstones: tile.flat_map(|tile| &tile.tombstones).copied().collect(),
        }
    }

    /// Fails if a mark or a tombstone covers any of `attempts`.
    pub fn check_not_removed(&self, id: &TileId, attempts: &[Attempt]) -> Result<()> {
        let mark = self.apps.mark(&id.app, id.shuffle);
        let tombstones = self.tiles.get(id).map(|tile| &tile.tombstones);
        let covered = attempts.iter().find(|attempt| {
            Some(attempt.id) <= mark || tombstones.is_some_and(|all| all.contains(attempt))
        });
        covered.map_or(Ok(()), |attempt| Err(removed(id, *attempt)))
    }

    /// Says whether anything changed.
    pub fn remove_attempt(&mut self, id: &TileId, spec: TileSpec, attempt: Attempt) -> bool {
        if self.check_not_removed(id, &[attempt]).is_err() {
            return false;
        }
        self.edit_or_create(id, spec, |tile, tick| {
            tile.tombstones.insert(attempt);
            let names = tile.slices_of(attempt).map(|held| held.slice.info.name);
            for name in names.collect::<Vec<_>>() {
                tile.take(name);
            }
            tile.answer_departed(|_| Err(removed(id, attempt)));
            tile.untidy_since.get_or_insert(tick);
        });
        true
    }

    /// Says whether anything changed.
    pub fn remove_shuffle(&mut self, app: &AppId, shuffle: ShuffleId, mark: u64) -> bool {
        let rises = self.apps.raise_mark(app, shuffle, mark);
        if rises {
            self.clear(tiles_of(app, shuffle.0..=shuffle.0), mark);
        }
        rises
    }

    /// Must wait until recovery has found all tiles.
    pub fn trim_marks(&mut self, app: &AppId) {
        self.apps.trim_marks(app, |ShuffleId(shuffle)| {
            let mut tiles = self.tiles.range(tiles_of(app, shuffle..=shuffle));
            tiles.next().is_some()
        });
    }

    pub fn remove_app(&mut self, app: &AppId, tick: u64) {
        self.clear(tiles_of(app, 0..=u32::MAX), u64::MAX);
        self.apps.remove(app, tick);
    }

    fn clear(&mut self, tiles: RangeInclusive<TileId>, mark: u64) {
        let ids: Vec<_> = self.tiles.range(tiles).map(|(id, _)| id.clone()).collect();
        for id in ids {
            self.edit(&id, |tile, tick| {
                clear_tile(tile, mark);
                tile.answer_departed(|name| Err(removed(&id, name.attempt)));
                tile.untidy_since.get_or_insert(tick);
            });
        }
    }
}

/// Drops all that is at or below `mark`. A segment that holds higher attempts too is left to a merge.
fn clear_tile(tile: &mut Tile, mark: u64) {
    let names = tile.memory().keys().filter(|name| name.attempt.id <= mark);
    for name in names.copied().collect::<Vec<_>>() {
        tile.take(name);
    }
    for segments in [&mut tile.segments, &mut tile.set_aside] {
        let dead = segments.extract_if(.., |segment| segment.header.max_attempt_id <= mark);
        dead.for_each(|segment| segment.delete());
    }
    tile.tombstones.retain(|attempt| attempt.id > mark);
    tile.sent_tombstones.retain(|attempt| attempt.id > mark);
    tile.lost.retain(|name| name.attempt.id > mark);
    tile.lost_up_to = tile.lost_up_to.filter(|id| *id > mark);
}
