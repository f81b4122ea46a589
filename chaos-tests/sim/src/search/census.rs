//! Looks at what the servers of a calm cluster hold and do.

use std::collections::BTreeMap;
use std::time::Duration;

use faro_client::{AppId, Attempt, ShuffleId};
use faro_proto::wire::pb::{self, ServerState};
use faro_proto::{SliceName, TileId};
use tokio::time::sleep;

use super::job::RECOVERY;
use crate::chance::pick;
use crate::story::tell;
use crate::{World, wait_until};

/// How long nothing must be copied for copying to count as stopped.
const QUIET: Duration = Duration::from_secs(10);
/// A dead driver's lease, a restarted master's wait for a whole lease, and the bucket's rounds.
const CLEAN_UP: Duration = Duration::from_secs(900);
const DAY_MS: i64 = 24 * 3600 * 1000;
/// The tasks of a node that has no connection, and what each connection and peer adds.
const IDLE_TASKS: usize = 20;
const TASKS_PER_CONNECTION: usize = 2;
const FILES_KEPT: usize = 18;
/// The keeper goes on renewing leases in the bucket, which counts as uploading.
const LEASE_BYTES: u64 = 1000;

/// How many servers hold each slice of one shuffle, by the slice's range and name.
pub struct Census(BTreeMap<(u32, SliceName), usize>);

impl Census {
    pub async fn take(world: &World, app: &AppId, shuffle: ShuffleId) -> Result<Self, String> {
        let request = pb::LocateRequest {
            confirm: true,
            skip_object_store: true,
            ..Default::default()
        };
        let locations = world.operator().locate_in(app, shuffle, request).await;
        let (locations, mut copies) = (
            locations.map_err(|error| error.to_string())?,
            BTreeMap::new(),
        );
        let addresses: Vec<_> = world
            .servers()
            .iter()
            .map(|server| server.address())
            .collect();
        for &pb::Location { group, range, .. } in &locations.tiles {
            let tile = TileId {
                app: app.clone(),
                shuffle,
                group,
                range,
            };
            let holders = locations.holders(&tile).map(pb::ServerInfo::reference);
            for holder in holders.filter(|holder| addresses.contains(&holder.address)) {
                let listing =
                    world
                        .operator()
                        .servers
                        .list(&holder, &tile, Attempt::default(), u32::MAX);
                for slice in listing.await.map_err(|failure| failure.message)?.slices {
                    *copies.entry((range, slice.name)).or_default() += 1;
                }
            }
        }
        Ok(Self(copies))
    }

    pub fn attempts(&self) -> impl Iterator<Item = Attempt> {
        self.0.keys().map(|(_, name)| name.attempt)
    }

    /// Those of the attempt's slice that has the fewest.
    pub fn copies(&self, attempt: Attempt) -> usize {
        let own = self
            .0
            .iter()
            .filter(|((_, name), _)| name.attempt == attempt);
        own.map(|(_, copies)| *copies).min().unwrap_or(0)
    }
}

async fn usages(world: &World) -> Result<Vec<pb::Usage>, String> {
    let mut usages = Vec::new();
    for server in world.servers() {
        usages.extend(world.describe(&server).await?.usage);
    }
    Ok(usages)
}

pub async fn wait_until_copying_stops(world: &World) {
    let moved = async || {
        let bytes = |usage: pb::Usage| {
            usage.copied_bytes
                + usage.evicted_bytes
                + usage.object_store.unwrap_or_default().uploaded_bytes
        };
        Ok::<u64, String>(usages(world).await?.into_iter().map(bytes).sum())
    };
    wait_until(RECOVERY, "all copying stops", async || {
        let before = moved().await?;
        sleep(QUIET).await;
        let bytes = moved().await?.abs_diff(before);
        (bytes <= LEASE_BYTES * u64::from(world.bucket.is_some()))
            .then_some(())
            .ok_or_else(|| format!("{bytes} bytes in {QUIET:?}"))
    })
    .await;
}

/// Whatever the faults have left on a server, a calm cluster can drain it.
pub async fn assert_a_drain_ends(world: &World) {
    let server = pick(&world.servers());
    tell(format_args!(
        "{} is drained, and stays",
        server.machine.name
    ));
    world
        .set_state(&server, ServerState::Draining)
        .await
        .unwrap();
    wait_until(RECOVERY, "a drain ends", async || {
        let server = world.describe(&server).await?;
        let obstacle = server.drain.unwrap().obstacle;
        // A drain overwrites nothing, so it waits for an operator where a reused id has left two contents.
        let has_ended = server.info.unwrap().state() == ServerState::Drained
            || obstacle.contains("other content");
        has_ended.then_some(()).ok_or(obstacle)
    })
    .await;
    world.wait_until_up().await;
}

pub async fn wait_until_gone(world: &World, app: &AppId) {
    wait_until(CLEAN_UP, "a removed app is gone", async || {
        let status = world
            .operator()
            .status()
            .await
            .map_err(|error| error.to_string())?;
        let left = status.apps.iter().find(|known| known.app == app.as_str());
        left.map_or(Ok(()), |left| Err(format!("{left:?}")))
    })
    .await;
}

/// Fails if the bucket has an object that is not `excused`.
async fn check_bucket(world: &World, excused: impl Fn(&str) -> bool) -> Result<(), String> {
    let Some(bucket) = &world.bucket else {
        return Ok(());
    };
    // A server that was killed at its start may leave a probe, which a much later start deletes.
    let is_left = |name: &&String| !name.contains("/probe-") && !excused(name);
    let names = bucket.names().await;
    let left = names.iter().find(is_left);
    left.map_or(Ok(()), |object| Err(format!("the bucket has {object}")))
}

/// With no app left, memory, files, objects, connections and tasks all return to idle.
pub async fn wait_until_idle(world: &World) {
    wait_for_all_but_tombstones(world).await;
    // A tombstone that arrives after its app's purge has no lease, and goes when it is a day old.
    for server in world.servers() {
        server.machine.set_skew(DAY_MS);
    }
    let is_empty = async || check_bucket(world, |_| false).await;
    wait_until(CLEAN_UP, "the bucket is empty a day later", is_empty).await;
}

async fn wait_for_all_but_tombstones(world: &World) {
    wait_until(CLEAN_UP, "the cluster is idle", async || {
        sleep(Duration::from_secs(5)).await;
        for (server, usage) in world.servers().iter().zip(usages(world).await?) {
            let mut files: Vec<_> = server.disks.iter().flat_map(|disk| disk.files()).collect();
            // Each disk keeps a few damaged files that belong to no app, for an operator to look at.
            let is_kept = |name: &str| {
                name.starts_with("faro.")
                    || name.ends_with(".journal")
                    || name.ends_with(".damaged")
            };
            let is_few = files.len() <= FILES_KEPT * server.disks.len();
            files.retain(|(name, _)| !(is_few && is_kept(name)));
            let held = usage.tiles
                + usage.memory_stored_bytes
                + usage.memory_work_bytes
                + usage.disk_bytes
                + usage.segments;
            if held > 0 || !files.is_empty() {
                return Err(format!(
                    "{} has {usage:?} and {files:?}",
                    server.machine.name
                ));
            }
        }
        check_bucket(world, |name| name.contains("/removed-")).await?;
        // Each way between two nodes has one connection for control, and the operator has some.
        let peers = world.masters.len() + world.servers().len();
        for node in world.masters.iter().chain(&world.servers()) {
            let (connections, tasks) = (node.machine.connections(), node.tasks());
            if connections > 2 * peers + 2
                || tasks > IDLE_TASKS + TASKS_PER_CONNECTION * connections + world.servers_ever()
            {
                return Err(format!(
                    "{} has {connections} connections and {tasks} tasks",
                    node.machine.name
                ));
            }
        }
        Ok(())
    })
    .await;
}
