//! Plans follow servers' room, how well they keep up, and the labels that an app prefers.

use std::collections::HashMap;
use std::time::Duration;

use faro_proto::wire::pb::ServerState;
use faro_sim::Harm;

use crate::fixture::*;
use crate::load::assert_at_most;

fn zone(name: &str) -> HashMap<String, String> {
    [("zone".to_owned(), name.to_owned())].into()
}

/// Servers 0 and 1 are in no zone, and 2 and 3 are in the one that the app prefers.
async fn zoned() -> Scene {
    let cluster = Cluster::start(Setup::servers(2)).await;
    for _ in 0..2 {
        (cluster.add_server_with(|config| config.labels = zone("a"))).await;
    }
    Scene::on(cluster, HOUR, |config| config.preferred_labels = zone("a")).await
}

async fn bytes_outside(scene: &Scene) -> u64 {
    scene.cluster.usage(0).await.put_bytes + scene.cluster.usage(1).await.put_bytes
}

#[test]
fn disks_of_different_sizes_fill_alike() {
    const SMALL_DISK: u64 = 96 << 20;
    scenario(async || {
        for (shuffles, maps) in [(1, 420), (21, 20)] {
            let setup = Setup {
                disk_limit_bytes: Some(SMALL_DISK),
                ..Setup::servers(2)
            };
            let cluster = Cluster::start(setup).await;
            (cluster.add_server_with(|it| it.store.disk_limit_bytes = Some(4 * SMALL_DISK))).await;
            let scene = Scene::on(cluster, HOUR, |_| ()).await;
            for _ in 0..shuffles {
                scene.load(maps, MIB, 1).await.push(4).await;
                outlast(Duration::from_secs(2)).await;
            }
            let mut points = Vec::new();
            for (server, size) in [1, 1, 4].into_iter().enumerate() {
                let used = scene.cluster.usage(server).await.disk_bytes;
                points.push(100 * used / (size * SMALL_DISK));
            }
            points.sort_unstable();
            let what = format!("points between disks after {shuffles} shuffles");
            assert_at_most(&what, (points[2] - points[0]) as f64, 15.0);
            scene.finish().await;
        }
    });
}

#[test]
fn a_server_whose_disk_lags_gets_less_of_new_shuffles_until_it_has_caught_up() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        let mut flood = scene.load(10_000, MIB, 1).await;
        scene.server(0).disks[0].lock().faults.latency = Duration::from_millis(200);
        let maps_on_first = async || {
            let job = scene.load(120, MIB, 1).await.job;
            (0..120)
                .filter(|&map| scene.choices(&job, map)[0] == 0)
                .count()
        };
        let strained = async {
            outlast(Duration::from_secs(30)).await;
            scene.cluster.add_server().await;
            maps_on_first().await
        };
        tokio::select! {
            maps = strained => assert_eq!(maps, 40),
            _ = flood.push(16) => unreachable!(),
        }
        outlast(Duration::from_secs(30)).await;
        assert_eq!(maps_on_first().await, 60);
        scene.finish().await;
    });
}

#[test]
fn an_app_keeps_to_its_zone_while_the_servers_there_are_slow_or_some_are_lost() {
    scenario(async || {
        let scene = zoned().await;
        let replicated = scene.written(SMALL, 2).await;
        assert_eq!(bytes_outside(&scene).await, 0);
        // A repair would have to leave the zone.
        let shuffle = replicated.handle.shuffle();
        scene.app.remove_shuffle(shuffle, u64::MAX).await.unwrap();
        let limits = [2, 3].map(|server| scene.narrow_server(server, MIB));
        scene.load(32, MIB, 1).await.push(8).await;
        drop(limits);
        assert_eq!(bytes_outside(&scene).await, 0);
        let job = scene.planned(SMALL, 1).await;
        scene.server(2).kill();
        job.write_all().await.assert_exact().await;
        assert_eq!(bytes_outside(&scene).await, 0);
        scene.finish().await;
    });
}

#[test]
fn an_app_leaves_its_zone_when_the_servers_there_fail_it() {
    scenario(async || {
        let scene = zoned().await;
        let three = scene.written(SMALL, 3).await;
        three.assert_exact().await;
        assert!((0..SMALL.maps).all(|map| scene.choices(&three, map)[0] >= 2));

        let job = scene.planned(SMALL, 1).await;
        let cut = |server| (scene.machine).impair(Some(&scene.server(server).machine), Harm::Cut);
        let cuts = [2, 3].map(cut);
        job.write_all().await.assert_exact().await;
        drop(cuts);

        for server in [2, 3] {
            scene.cluster.set_state(server, ServerState::Cordoned).await;
        }
        outlast(Duration::from_secs(2)).await;
        let job = scene.written(SMALL, 2).await;
        assert!(scene.choices(&job, 0).iter().all(|&server| server < 2));
        job.assert_exact().await;
        scene.finish().await;
    });
}

#[test]
fn a_drain_keeps_an_apps_data_in_its_zone() {
    scenario(async || {
        let scene = zoned().await;
        let job = scene.written(SMALL, 1).await;
        scene.cluster.drain(2).await;
        scene.server(2).kill();
        job.assert_exact().await;
        assert_eq!(bytes_outside(&scene).await, 0);
        scene.finish().await;
    });
}
