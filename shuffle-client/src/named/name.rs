//! Where a name lives: its tile, and the attempt ids that can stand for it.

use std::fmt;
use std::sync::Arc;

use faro_proto::limits::{MAX_NAME_BYTES, MAX_REPLICAS};
use faro_proto::wire::pb;
use faro_proto::{AppId, Attempt, ShuffleId, TileId, TileSpec, varint};
use xxhash_rust::xxh3::xxh3_128;

use crate::context::Context;
use crate::handle::first_tile;
use crate::{Absence, Error, Result, ShuffleHandle};

/// A tile has one spec, so each spec has a range. Stored data depends on this number.
const RANGES_PER_LEVEL: u8 = 3;
const _: () = assert!(MAX_REPLICAS <= RANGES_PER_LEVEL);

const GROUPS: u32 = 16;
pub(super) const RANDOM_BITS: u64 = (1 << 40) - 1;

pub(crate) struct Name<'a> {
    pub(super) context: &'a Arc<Context>,
    pub(super) text: &'a str,
    /// The name's tile in range 0.
    pub(super) tile: TileId,
    /// The lowest attempt that can have this name.
    pub(super) first: Attempt,
}

impl fmt::Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "block {:?} of app {}", self.text, self.tile.app)
    }
}

impl<'a> Name<'a> {
    pub(crate) fn new(context: &'a Arc<Context>, app: &AppId, text: &'a str) -> Result<Self> {
        if text.len() > MAX_NAME_BYTES {
            return Err(Error::invalid(format!(
                "a block's name of {} bytes is over the limit of {MAX_NAME_BYTES}",
                text.len()
            )));
        }
        let hash = xxh3_128(text.as_bytes());
        let mut tile = first_tile(app.clone(), ShuffleId::NAMED_BLOCKS);
        tile.group = (hash >> 96) as u32 % GROUPS;
        let first = Attempt {
            map: (hash >> 64) as u32,
            id: hash as u64 & !RANDOM_BITS,
        };
        Ok(Self {
            context,
            text,
            tile,
            first,
        })
    }

    pub(super) fn owns(&self, attempt: &Attempt) -> bool {
        attempt.id & !RANDOM_BITS == self.first.id
    }

    pub(super) fn tile_in(&self, range: u32) -> TileId {
        TileId {
            range,
            ..self.tile.clone()
        }
    }

    pub(super) fn tile_for(&self, spec: TileSpec) -> TileId {
        self.tile_in((spec.level.code() * RANGES_PER_LEVEL + spec.replicas - 1).into())
    }

    pub(super) fn prefix(&self) -> Vec<u8> {
        let mut prefix = Vec::new();
        varint::put(&mut prefix, self.text.len() as u64);
        prefix.extend(self.text.as_bytes());
        prefix
    }

    pub(super) fn absent(&self, absence: Absence, cause: &str) -> Error {
        Error::absent(absence, format!("{self} {absence} ({cause})"))
    }
}

/// A handle for one tile, which leads to `servers`.
pub(super) fn handle(
    tile: TileId,
    spec: TileSpec,
    lease_ms: u64,
    servers: Vec<pb::ServerRef>,
) -> Result<ShuffleHandle> {
    let plan = pb::Plan {
        partitions: 1,
        groups: 1,
        ranges: 1,
        stripe: 1,
        version: 0,
        choices: (0..servers.len() as u32).collect(),
        servers,
    };
    ShuffleHandle::new(tile, spec, lease_ms, plan)
}
