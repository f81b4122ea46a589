//! A writer sends a slice once, and its first server sends it on to the other replicas.

use faro_sim::Harm;

use crate::fixture::*;
use crate::load::{Load, assert_at_most, roomy};

/// Shows that the loss of any one server would cost nothing.
async fn assert_replicated(scene: &Scene, load: &Load, replicas: u64) {
    let stored = scene.cluster.total(|usage| usage.put_bytes).await;
    assert!(stored >= replicas * load.job.stored_bytes());
    for server in scene.cluster.world.servers() {
        let _cut = scene.machine.impair(Some(&server.machine), Harm::Cut);
        load.assert_exact().await;
    }
}

#[test]
fn replicas_take_little_longer_where_the_writers_link_is_the_limit() {
    scenario(async || {
        for (maps, map_bytes, tasks) in [(1, 48 * MIB, 1), (12, 4 * MIB, 4), (240, 100 * KIB, 8)] {
            let mut seconds = Vec::new();
            for replicas in [1, 2, 3] {
                let scene = Scene::new(roomy(3, 2)).await;
                let _limit = scene.narrow_client(20 * MIB);
                let mut load = scene.load(maps, map_bytes, replicas).await;
                seconds.push(load.push(tasks).await);
                if replicas > 1 {
                    assert_replicated(&scene, &load, replicas.into()).await;
                }
                scene.finish().await;
            }
            assert_at_most("two replicas, to one", seconds[1] / seconds[0], 1.15);
            assert_at_most("three replicas, to one", seconds[2] / seconds[0], 1.15);
        }
    });
}

#[test]
fn a_writer_sends_what_its_server_cannot() {
    scenario(async || {
        for harm in [Harm::Cut, Harm::Silent, Harm::Narrow(64 << 10)] {
            let scene = Scene::new(roomy(2, 2)).await;
            let (first, second) = (scene.server(0), scene.server(1));
            let _apart = first.machine.impair(Some(&second.machine), harm);
            let mut load = scene.load(8, 6 * MIB, 2).await;
            assert_at_most(&format!("seconds if {harm:?}"), load.push(2).await, 2.0);
            assert_replicated(&scene, &load, 2).await;
            scene.finish().await;
        }
    });
}

#[test]
fn a_slow_replica_is_passed_over() {
    scenario(async || {
        let scene = Scene::new(roomy(3, 2)).await;
        let limit = scene.narrow_server(0, MIB / 2);
        let mut load = scene.load(12, 4 * MIB, 2).await;
        assert_at_most("seconds", load.push(4).await, 5.0);
        drop(limit);
        assert_replicated(&scene, &load, 2).await;
        scene.finish().await;
    });
}

#[test]
fn full_servers_that_forward_to_each_other_do_not_wait_for_each_other() {
    scenario(async || {
        let mut seconds = Vec::new();
        for (maps, replicas) in [(32, 1), (16, 2)] {
            let scene = Scene::new(Setup::servers(2)).await;
            let mut load = scene.load(maps, 8 * MIB, replicas).await;
            seconds.push(load.push(16).await);
            load.assert_exact().await;
            scene.finish().await;
        }
        assert_at_most(
            "time, to that of as many bytes",
            seconds[1] / seconds[0],
            1.5,
        );
    });
}
