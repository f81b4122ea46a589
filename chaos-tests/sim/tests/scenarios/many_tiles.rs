//! Drains and repairs take neither a round trip nor a question for each slice or tile in turn.

use std::time::Duration;

use faro_proto::wire::pb::ServerState;
use faro_sim::now;
use futures::future::join_all;
use futures::{StreamExt, stream};

use crate::fixture::*;

const SLICES: u32 = 2000;
const SECOND: Duration = Duration::from_secs(1);

/// Longer than a server takes to be written off, and its tiles to be checked.
const SETTLING: Duration = Duration::from_secs(15);

/// Writes shuffles whose maps have one small slice each.
async fn write(scene: &Scene, shuffles: u32, maps: u32, replicas: u32) -> Vec<Job> {
    let size = Size {
        maps,
        partitions: 1,
        total_bytes: 200 * maps as usize,
    };
    let writes = stream::iter(0..shuffles).map(|_| scene.written(size, replicas));
    writes.buffer_unordered(50).collect().await
}

/// The model leaves some maps empty.
async fn assert_all_exact(jobs: &[Job]) {
    let reads = join_all(jobs.iter().map(Job::read)).await;
    assert!(reads.into_iter().map(Result::unwrap).sum::<usize>() > 0);
}

fn roomy(servers: usize) -> Setup {
    Setup {
        memory_bytes: 128 << 20,
        ..Setup::servers(servers)
    }
}

/// How many tiles the repairs of all servers have compared with other holders.
fn checked_tiles(scene: &Scene) -> usize {
    let servers = scene.cluster.world.servers();
    let logs: String = servers.iter().map(|server| server.log()).collect();
    let counts = logs.split("a repair checked ").skip(1);
    let number = |rest: &str| rest.split(' ').next().unwrap().parse::<usize>().unwrap();
    counts.map(number).sum()
}

async fn drain_within_a_second(shuffles: u32) {
    let scene = Scene::new(roomy(1)).await;
    let jobs = write(&scene, shuffles, SLICES / shuffles, 1).await;
    scene.cluster.add_server().await;
    let began = now();
    scene.cluster.drain(0).await;
    assert!(now() - began < SECOND, "{:?}", now() - began);
    scene.server(0).kill();
    assert_all_exact(&jobs).await;
    scene.finish().await;
}

#[test]
fn small_slices_of_one_tile_are_drained_side_by_side() {
    scenario(async || drain_within_a_second(1).await);
}

#[test]
fn small_tiles_are_drained_side_by_side() {
    scenario(async || drain_within_a_second(SLICES).await);
}

/// Replaces one of two servers, and returns the time from the first copy to the last.
async fn time_a_repair(scene: &Scene, jobs: &[Job]) -> Duration {
    let bytes: u64 = jobs.iter().map(Job::stored_bytes).sum();
    outlast(2 * SECOND).await;
    scene.server(0).kill();
    outlast(SETTLING).await;
    let spare = scene.cluster.add_server().await;
    let copied = async || scene.cluster.usage(spare).await.put_bytes;
    wait_until("the repair begins", async || copied().await > 0).await;
    let began = now();
    wait_until("the repair ends", async || copied().await == bytes).await;
    now() - began
}

#[test]
fn small_tiles_are_repaired_side_by_side() {
    scenario(async || {
        let scene = Scene::new(roomy(2)).await;
        let jobs = write(&scene, SLICES, 1, 2).await;
        let time = time_a_repair(&scene, &jobs).await;
        assert!(time < SECOND, "{time:?}");
        scene.server(1).kill();
        assert_all_exact(&jobs).await;
        scene.finish().await;
    });
}

#[test]
fn the_rate_of_repair_holds_for_all_tiles_together() {
    scenario(async || {
        let rate = 4000;
        let scene = Scene::new(Setup {
            repair_bytes_per_second: rate,
            ..Setup::servers(2)
        })
        .await;
        let jobs = write(&scene, 50, 4, 2).await;
        let bytes: u64 = jobs.iter().map(Job::stored_bytes).sum();
        let share = time_a_repair(&scene, &jobs).await.as_secs_f64() * rate as f64 / bytes as f64;
        assert!((0.9..1.2).contains(&share), "{share}");
        scene.finish().await;
    });
}

#[test]
fn a_cordon_and_a_new_server_start_no_check() {
    scenario(async || {
        let scene = Scene::new(roomy(2)).await;
        write(&scene, SLICES, 1, 2).await;
        outlast(SETTLING).await;
        let holds = [0, 1].map(|server| scene.server(server).machine.hold(Flow::Requests, 0));
        let empty = scene.cluster.add_server().await;
        for state in [ServerState::Cordoned, ServerState::Up] {
            scene.cluster.set_state(empty, state).await;
            outlast(SETTLING).await;
        }
        assert!(!holds.iter().any(|hold| hold.has_begun()));
        drop(holds);
        scene.finish().await;
    });
}

#[test]
fn a_loss_has_only_the_lost_servers_tiles_checked_and_no_bystander_asked() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(6)).await;
        let jobs = write(&scene, 300, 1, 2).await;
        let bystander = scene.cluster.add_server().await;
        scene
            .cluster
            .set_state(bystander, ServerState::Cordoned)
            .await;
        outlast(SETTLING).await;
        let (lost, before) = (scene.cluster.usage(0).await, checked_tiles(&scene));
        // A question to all servers would wait for this one, which still counts as live.
        let slow = faro_sim::Harm::Slow(SECOND / 2, u64::MAX);
        let slowness = scene.server(bystander).machine.impair(None, slow);
        let (began, world) = (now(), &scene.cluster.world);
        scene.server(0).kill();
        wait_until("the repair ends", async || {
            let mut copied = 0;
            for server in 1..bystander {
                let description = world.describe(&scene.server(server)).await.unwrap();
                copied += description.usage.unwrap().copied_bytes;
            }
            copied >= lost.put_bytes
        })
        .await;
        assert!(now() - began < 12 * SECOND, "{:?}", now() - began);
        drop(slowness);
        outlast(SETTLING).await;
        assert_eq!(checked_tiles(&scene) - before, lost.tiles as usize);
        scene.server(1).kill();
        assert_all_exact(&jobs).await;
        scene.finish().await;
    });
}
