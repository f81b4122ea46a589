//! A shuffle's handle: its name, how it is kept, and its plan.

use std::collections::HashSet;
use std::sync::Arc;

use faro_proto::block::Checksummer;
use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId, StorageLevel, TileId, TileSpec};
use prost::Message;

use crate::ranges::Ranges;
use crate::{Error, Result};

/// More would each carry less of a slow server's load, but readers have to ask them all.
const STAND_INS: usize = 7;

/// All that a task needs to write or read a shuffle without asking a master. Cheap to clone.
#[derive(Debug, Clone)]
pub struct ShuffleHandle(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    /// The tile of the plan's first cell. Only for a named block is it not in group and range 0.
    origin: TileId,
    spec: TileSpec,
    lease_ms: u64,
    plan: pb::Plan,
    ranges: Ranges,
    checksummer: Checksummer,
}

/// Where one tile goes.
#[derive(Debug, Clone)]
pub(crate) struct Route {
    pub(crate) tile: TileId,
    pub(crate) spec: TileSpec,
    /// The replicas, and then the fallbacks.
    pub(crate) servers: Vec<pb::ServerRef>,
}

impl Route {
    pub(crate) fn replicas(&self) -> &[pb::ServerRef] {
        &self.servers[..self.servers.len().min(self.spec.replicas.into())]
    }
}

impl ShuffleHandle {
    pub(crate) fn new(
        origin: TileId,
        spec: TileSpec,
        lease_ms: u64,
        plan: pb::Plan,
    ) -> Result<Self> {
        Error::check_version("a shuffle's plan", plan.version)?;
        let tiles = plan.groups as usize * plan.ranges as usize;
        let is_server = |&choice: &u32| (choice as usize) < plan.servers.len();
        let has_servers = !plan.choices.is_empty()
            && plan.choices.len().is_multiple_of(tiles)
            && plan.choices.iter().all(is_server);
        let ranges = Ranges::new(&plan)
            .filter(|_| has_servers)
            .ok_or_else(|| Error::invalid("a shuffle's plan is malformed"))?;
        let checksummer = Checksummer::new(&origin.app, origin.shuffle);
        Ok(Self(Arc::new(Inner {
            origin,
            spec,
            lease_ms,
            plan,
            ranges,
            checksummer,
        })))
    }

    /// The handle as bytes, to send to tasks.
    pub fn to_bytes(&self) -> Vec<u8> {
        pb::Handle {
            app: self.app().as_str().to_owned(),
            shuffle: self.shuffle().0,
            spec: Some(self.0.spec.into()),
            lease_ms: self.0.lease_ms,
            plan: Some(self.0.plan.clone()),
        }
        .encode_to_vec()
    }

    /// The reverse of [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let handle = pb::Handle::decode(bytes)
            .map_err(|error| Error::invalid(format!("a shuffle handle is malformed: {error}")))?;
        let origin = first_tile(handle.app.parse()?, ShuffleId(handle.shuffle));
        let plan = handle.plan.unwrap_or_default();
        Self::new(origin, handle.spec.try_into()?, handle.lease_ms, plan)
    }

    /// The app that owns the shuffle.
    pub fn app(&self) -> &AppId {
        &self.0.origin.app
    }

    /// The shuffle's number.
    pub fn shuffle(&self) -> ShuffleId {
        self.0.origin.shuffle
    }

    /// How many partitions it has.
    pub fn partitions(&self) -> u32 {
        self.0.plan.partitions
    }

    /// Its storage level.
    pub fn level(&self) -> StorageLevel {
        self.0.spec.level
    }

    /// How many servers hold each slice.
    pub fn replicas(&self) -> u32 {
        self.0.spec.replicas.into()
    }

    /// How many map groups it has. Losing one server costs one group's maps, and those of
    /// writers that had moved to it.
    pub fn groups(&self) -> u32 {
        self.0.plan.groups
    }

    /// The group of a map. Neighbours differ, because they tend to run at the same time.
    pub fn group_of(&self, map: u32) -> u32 {
        map % self.groups()
    }

    pub(crate) fn lease_ms(&self) -> u64 {
        self.0.lease_ms
    }

    pub(crate) fn checksummer(&self) -> &Checksummer {
        &self.0.checksummer
    }

    pub(crate) fn servers(&self) -> &[pb::ServerRef] {
        &self.0.plan.servers
    }

    pub(crate) fn ranges(&self) -> Ranges {
        self.0.ranges
    }

    /// The same shuffle under another plan.
    pub(crate) fn with_plan(&self, plan: pb::Plan) -> Result<Self> {
        Self::new(self.0.origin.clone(), self.0.spec, self.0.lease_ms, plan)
    }

    /// Those of all tiles, by range and then by group.
    pub(crate) fn routes(&self) -> impl Iterator<Item = Route> {
        let of_range = move |range| (0..self.groups()).map(move |group| self.route(group, range));
        (0..self.0.plan.ranges).flat_map(of_range)
    }

    pub(crate) fn route(&self, group: u32, range: u32) -> Route {
        let mut tile = self.0.origin.clone();
        tile.group += group;
        tile.range += range;
        Route {
            tile,
            spec: self.0.spec,
            servers: self.choices(group, range).cloned().collect(),
        }
    }

    /// The servers that share a tile's load when its own cannot: its fallbacks, and then the first
    /// choices of the next tiles. Those of its group come first, as their loss reruns its maps anyway.
    pub(crate) fn stand_ins(&self, route: &Route) -> Vec<pb::ServerRef> {
        let (groups, ranges, origin) = (self.groups(), self.0.plan.ranges, &self.0.origin);
        let around = |start: u32, count: u32| (start..count).chain(0..start);
        let firsts = around(route.tile.group - origin.group, groups).flat_map(|group| {
            let row = around(route.tile.range - origin.range, ranges);
            row.flat_map(move |range| self.choices(group, range).next())
        });
        let mut seen = HashSet::<u64>::from_iter(route.replicas().iter().map(|it| it.id));
        let others = (route.servers.iter().chain(firsts)).filter(|it| seen.insert(it.id));
        others.take(STAND_INS).cloned().collect()
    }

    fn choices(&self, group: u32, range: u32) -> impl Iterator<Item = &pb::ServerRef> {
        let plan = &self.0.plan;
        let per_tile = plan.choices.len() / (plan.groups as usize * plan.ranges as usize);
        let first = (group as usize * plan.ranges as usize + range as usize) * per_tile;
        let choices = plan.choices[first..][..per_tile].iter();
        choices.map(|&choice| &plan.servers[choice as usize])
    }
}

/// The tile of a shuffle's first group and first range.
pub(crate) fn first_tile(app: AppId, shuffle: ShuffleId) -> TileId {
    TileId {
        app,
        shuffle,
        group: 0,
        range: 0,
    }
}
