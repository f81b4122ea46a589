//! Between protobuf messages, in which anything may be absent, and checked values.

use std::fmt;

use super::pb;
use crate::{
    Attempt, BlockKey, Malformed, ServerId, ShuffleId, SliceInfo, SliceName, StorageLevel, TileId,
    TileSpec,
};

impl From<&TileId> for pb::Tile {
    fn from(tile: &TileId) -> Self {
        Self {
            app: tile.app.as_str().to_owned(),
            shuffle: tile.shuffle.0,
            group: tile.group,
            range: tile.range,
        }
    }
}

impl TryFrom<Option<pb::Tile>> for TileId {
    type Error = Malformed;

    fn try_from(tile: Option<pb::Tile>) -> Result<Self, Malformed> {
        let tile = tile.ok_or_else(|| Malformed::new("a message names no tile"))?;
        Ok(Self {
            app: tile.app.parse()?,
            shuffle: ShuffleId(tile.shuffle),
            group: tile.group,
            range: tile.range,
        })
    }
}

impl From<TileSpec> for pb::Spec {
    fn from(spec: TileSpec) -> Self {
        Self {
            level: spec.level.code().into(),
            replicas: spec.replicas.into(),
        }
    }
}

impl TryFrom<Option<pb::Spec>> for TileSpec {
    type Error = Malformed;

    fn try_from(spec: Option<pb::Spec>) -> Result<Self, Malformed> {
        let spec = spec.unwrap_or_default();
        Self::new(StorageLevel::from_code(spec.level)?, spec.replicas)
    }
}

impl pb::HeldTile {
    /// A tile as a server reports it.
    pub fn new(tile: &TileId, spec: TileSpec) -> Self {
        Self {
            tile: Some(tile.into()),
            spec: Some(spec.into()),
        }
    }

    /// Leaves the spec unchecked: a master only passes it on, and may be older than the server.
    pub fn parse(self) -> Result<(TileId, pb::Spec), Malformed> {
        Ok((self.tile.try_into()?, self.spec.unwrap_or_default()))
    }
}

impl From<SliceInfo> for pb::Slice {
    fn from(info: SliceInfo) -> Self {
        Self {
            map: info.name.attempt.map,
            attempt: info.name.attempt.id,
            run: info.name.run,
            sealed: info.sealed,
            fingerprint: info.fingerprint,
            bytes: info.bytes,
        }
    }
}

impl From<pb::Slice> for SliceInfo {
    fn from(slice: pb::Slice) -> Self {
        let attempt = Attempt {
            map: slice.map,
            id: slice.attempt,
        };
        Self {
            name: SliceName {
                attempt,
                run: slice.run,
            },
            sealed: slice.sealed,
            fingerprint: slice.fingerprint,
            bytes: slice.bytes,
        }
    }
}

impl pb::Damage {
    /// A report of this block.
    pub fn new(tile: &TileId, key: BlockKey) -> Self {
        Self {
            tile: Some(tile.into()),
            partition: key.partition,
            map: key.attempt.map,
            attempt: key.attempt.id,
            run: key.run,
        }
    }

    /// The reverse of [`Self::new`].
    pub fn parse(self) -> Result<(TileId, BlockKey), Malformed> {
        let key = BlockKey {
            partition: self.partition,
            attempt: Attempt {
                map: self.map,
                id: self.attempt,
            },
            run: self.run,
        };
        Ok((self.tile.try_into()?, key))
    }
}

impl pb::Attempts {
    /// Packs attempts that are in rising order, each as its difference from the one before.
    pub fn pack(attempts: &[Attempt]) -> Self {
        let (mut packed, mut before) = (Self::default(), Attempt::default());
        packed.maps.reserve(attempts.len());
        packed.ids.reserve(attempts.len());
        for &attempt in attempts {
            packed.maps.push(attempt.map.wrapping_sub(before.map));
            packed.ids.push(attempt.id.wrapping_sub(before.id) as i64);
            before = attempt;
        }
        packed
    }

    /// The reverse of [`Self::pack`].
    pub fn unpack(&self) -> Result<Vec<Attempt>, Malformed> {
        let mut attempt = Attempt::default();
        let attempts: Vec<_> = std::iter::zip(&self.maps, &self.ids)
            .map(|(&map, &id)| {
                attempt.map = attempt.map.wrapping_add(map);
                attempt.id = attempt.id.wrapping_add(id as u64);
                attempt
            })
            .collect();
        if self.maps.len() != self.ids.len() || !attempts.is_sorted_by(|a, b| a < b) {
            return Err(Malformed::new("a list of attempts is not in rising order"));
        }
        Ok(attempts)
    }
}

impl pb::Failure {
    /// A failure with a sentence that names its cause.
    pub fn new(code: pb::failure::Code, message: impl ToString) -> Self {
        Self {
            code: code.into(),
            message: message.to_string(),
        }
    }
}

impl From<Malformed> for pb::Failure {
    fn from(error: Malformed) -> Self {
        Self::new(pb::failure::Code::Invalid, error)
    }
}

impl From<Malformed> for tonic::Status {
    fn from(error: Malformed) -> Self {
        Self::invalid_argument(error.to_string())
    }
}

impl fmt::Display for pb::ServerRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "server {} at {}", ServerId(self.id), self.address)
    }
}

impl pb::ServerInfo {
    /// The server's id.
    pub fn id(&self) -> u64 {
        self.server.as_ref().map_or(0, |server| server.id)
    }

    /// The server's id and address.
    pub fn reference(&self) -> pb::ServerRef {
        self.server.clone().unwrap_or_default()
    }
}

impl pb::Locations {
    /// What the master knows of a server.
    pub fn server(&self, id: u64) -> Option<&pb::ServerInfo> {
        self.servers.iter().find(|info| info.id() == id)
    }

    /// The servers that hold a tile.
    pub fn holders(&self, tile: &TileId) -> impl Iterator<Item = &pb::ServerInfo> {
        let place = (tile.group, tile.range);
        self.tiles
            .iter()
            .filter(move |location| (location.group, location.range) == place)
            .flat_map(|location| &location.holders)
            .filter_map(|&id| self.server(id))
    }

    /// The servers that take writes, best first.
    pub fn writable(&self) -> impl Iterator<Item = &pb::ServerInfo> {
        self.candidates.iter().filter_map(|&id| self.server(id))
    }
}
