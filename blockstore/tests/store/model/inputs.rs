//! Random slices and requests.

use std::collections::BTreeMap;
use std::time::Duration;

use faro_blockstore::ReadRequest;
use faro_proto::limits::MAX_BLOCK_BYTES;
use faro_proto::{AppId, Attempt, BlockKey, ShuffleId, SliceName, StorageLevel, TileId};
use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};

use super::oracle::{Hold, Oracle};
use crate::support::{KIB, MIB, Slice};

/// Shuffles take these in turn.
const LEVELS: [StorageLevel; 3] = [
    StorageLevel::MemoryAndDisk,
    StorageLevel::DiskOnly,
    StorageLevel::MemoryOnly,
];

pub struct Inputs {
    pub rng: SmallRng,
    last_attempt_ids: BTreeMap<AppId, u64>,
}

/// The tiles that get slices of any size, as app, shuffle and group.
const BUSY_TILES: [(&str, u32, u32); 6] = [
    ("a", 0, 0),
    ("a", 0, 1),
    ("a", 1, 0),
    ("a", 2, 0),
    ("b", 0, 0),
    ("b", 1, 0),
];

/// The busy tiles, and then enough tiny shuffles that a stop keeps them in the journal.
pub fn tiles() -> Vec<TileId> {
    let tiny = (3..27).map(|shuffle| (["a", "b"][shuffle as usize % 2], shuffle, 0));
    let tile = |(app, shuffle, group)| TileId {
        app: AppId::new(app).unwrap(),
        shuffle: ShuffleId(shuffle),
        group,
        range: 0,
    };
    BUSY_TILES.into_iter().chain(tiny).map(tile).collect()
}

pub fn whole(tile: &TileId, attempts: Vec<Attempt>) -> ReadRequest {
    let mut request = ReadRequest::new(tile.clone(), attempts, 0..u32::MAX);
    request.max_bytes = usize::MAX;
    request
}

impl Inputs {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: SmallRng::seed_from_u64(seed),
            last_attempt_ids: BTreeMap::new(),
        }
    }

    /// The app's next slices take the old names, with other content.
    pub fn reuse_ids(&mut self, app: &AppId) {
        self.last_attempt_ids.remove(app);
    }

    pub fn tile(&mut self) -> TileId {
        let busy = &tiles()[..BUSY_TILES.len()];
        busy.choose(&mut self.rng).unwrap().clone()
    }

    /// How long a call may take before it is cancelled.
    pub fn patience(&mut self) -> Duration {
        match self.rng.random_bool(0.15) {
            true => Duration::from_millis(self.rng.random_range(0..20)),
            false => Duration::from_secs(600),
        }
    }

    pub fn known_slice(&mut self, oracle: &Oracle) -> Option<(Slice, Hold)> {
        oracle.slices.values().choose(&mut self.rng).cloned()
    }

    /// A few new attempts, and sometimes a resend.
    pub fn burst(&mut self, oracle: &Oracle) -> Vec<Slice> {
        let attempts = self.rng.random_range(1..4);
        let mut slices: Vec<_> = (0..attempts).flat_map(|_| self.attempt()).collect();
        if self.rng.random_bool(0.3) {
            slices.extend(self.known_slice(oracle).map(|(slice, _)| slice));
            slices.push(slices[0].clone());
        }
        slices
    }

    /// A new attempt for each of the tiny shuffles.
    pub fn trickle(&mut self) -> Vec<Slice> {
        let tiny = tiles().into_iter().skip(BUSY_TILES.len());
        let slice = |tile| {
            let attempt = self.next_attempt(&tile);
            self.slice_of(&tile, SliceName { attempt, run: 0 }, 3, 100)
        };
        tiny.map(slice).collect()
    }

    fn next_attempt(&mut self, tile: &TileId) -> Attempt {
        let id = self.last_attempt_ids.entry(tile.app.clone()).or_default();
        *id += 1;
        Attempt {
            map: self.rng.random_range(0..12),
            id: *id,
        }
    }

    fn attempt(&mut self) -> Vec<Slice> {
        let tile = self.tile();
        let attempt = self.next_attempt(&tile);
        let runs = self.rng.random_range(1..3);
        (0..runs)
            .map(|run| self.slice(&tile, SliceName { attempt, run }))
            .collect()
    }

    fn slice(&mut self, tile: &TileId, name: SliceName) -> Slice {
        let rng = &mut self.rng;
        let (blocks, max_bytes) = match rng.random_range(0..20) {
            0 => (0, 1),
            1..6 => (rng.random_range(1..30), 200),
            6..9 => (rng.random_range(1..1500), 60),
            9..17 => (rng.random_range(1..24), 64 * KIB),
            _ => (rng.random_range(1..7), MAX_BLOCK_BYTES),
        };
        self.slice_of(tile, name, blocks, max_bytes)
    }

    fn slice_of(&mut self, tile: &TileId, name: SliceName, blocks: u32, max_bytes: usize) -> Slice {
        let (rng, mut partition) = (&mut self.rng, 0);
        let blocks = (0..blocks).map(|_| {
            partition += rng.random_range(1..3);
            (partition - 1, rng.random_range(1..=max_bytes))
        });
        let level = LEVELS[tile.shuffle.0 as usize % LEVELS.len()];
        let mut slice = Slice::new(tile.clone(), name, blocks).at(level);
        slice.info.fingerprint = rng.random();
        slice.info.sealed = rng.random();
        slice
    }

    pub fn request(&mut self, oracle: &Oracle) -> ReadRequest {
        let tile = self.tile();
        let rng = &mut self.rng;
        let share = *[0.1, 0.5, 1.0].choose(rng).unwrap();
        let known = oracle
            .of_tile(&tile)
            .map(|(slice, _)| slice.info.name.attempt);
        let mut attempts: Vec<_> = known.filter(|_| rng.random_bool(share)).collect();
        let mut any_attempt = || Attempt {
            map: rng.random_range(0..12),
            id: rng.random_range(0..60),
        };
        let (stranger, first) = (any_attempt(), any_attempt());
        attempts.extend(rng.random_bool(0.2).then_some(stranger));
        attempts.sort();
        let scale = *[3, 30, 2000].choose(rng).unwrap();
        let from = BlockKey {
            partition: rng.random_range(0..scale),
            attempt: first,
            run: rng.random_range(0..3),
        };
        let end_partition = from.partition + rng.random_range(0..2 * scale);
        let max_bytes = *[3 * KIB, 300 * KIB, 8 * MIB].choose(rng).unwrap();
        let mut request = ReadRequest::new(tile, attempts, 0..end_partition);
        (request.from, request.max_bytes) = (from, max_bytes);
        request
    }
}
