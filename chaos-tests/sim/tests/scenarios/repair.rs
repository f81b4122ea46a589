//! Replicas are spread, and restored after a loss.

use std::collections::HashMap;
use std::time::Duration;

use faro_sim::Harm;

use crate::fixture::*;

const ONE_TILE: Size = Size {
    maps: 4,
    partitions: 50,
    total_bytes: 60 * MIB,
};

fn zone(name: &str) -> HashMap<String, String> {
    [("zone".to_owned(), name.to_owned())].into()
}

async fn until_it_holds_all(scene: &Scene, server: usize, job: &Job) {
    wait_until("the repair is done", async || {
        scene.cluster.usage(server).await.put_bytes == job.stored_bytes()
    })
    .await;
}

#[test]
fn after_a_repair_the_second_original_holder_can_be_lost_too() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        let job = scene.written(ONE_TILE, 2).await;
        let [first, second, third] = scene.choices(&job, 0)[..] else {
            panic!("three choices")
        };
        scene.server(first).kill();
        until_it_holds_all(&scene, third, &job).await;
        scene.server(second).kill();
        job.assert_exact().await;
        assert!(job.missing_maps().await.is_empty());
        scene.finish().await;
    });
}

#[test]
fn an_unclean_restart_starts_a_repair() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(2)).await;
        let job = scene.written(SMALL, 2).await;
        scene.server(0).kill();
        scene.server(0).start_and_wait().await;
        until_it_holds_all(&scene, 0, &job).await;
        scene.server(1).kill();
        job.assert_exact().await;
        scene.finish().await;
    });
}

#[test]
fn a_replica_that_is_lost_while_another_is_on_its_way_is_restored() {
    scenario(async || {
        for late_by_ms in [0, 500, 900, 1500, 4000] {
            let scene = Scene::new(Setup::servers(2)).await;
            let mut job = scene.planned(Size { maps: 1, ..SMALL }, 2).await;
            let hold = scene.server(1).machine.hold(Flow::Requests, 100 * KIB);
            let restart = async {
                while scene.cluster.usage(0).await.put_bytes == 0 {}
                scene.server(0).kill();
                scene.server(0).start_and_wait().await;
                outlast(Duration::from_millis(late_by_ms)).await;
                drop(hold);
            };
            let (output, ()) = tokio::join!(job.write(0), restart);
            job.outputs.push(output.unwrap());
            until_it_holds_all(&scene, 0, &job).await;
            scene.finish().await;
        }
    });
}

#[test]
fn memory_only_data_is_not_repaired_and_dropping_it_starts_no_repair() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(2)).await;
        let many = Size {
            maps: 30,
            ..ONE_TILE
        };
        let fleeting = scene.plan(many, StorageLevel::MemoryOnly, 2).await;
        fleeting.write_all().await;
        assert!(scene.cluster.usage(0).await.lost_bytes > 0);
        outlast(Duration::from_secs(2)).await;
        let changes = scene.cluster.masters()[0].log().matches(" is up").count();
        assert_eq!(changes, 2);

        let lasting = scene.written(SMALL, 2).await;
        scene.server(0).kill();
        let spare = scene.cluster.add_server().await;
        until_it_holds_all(&scene, spare, &lasting).await;
        outlast(Duration::from_secs(2)).await;
        let copied = scene.cluster.usage(spare).await.put_bytes;
        assert_eq!(copied, lasting.stored_bytes());
        scene.finish().await;
    });
}

#[test]
fn a_repair_keeps_to_its_rate_and_can_be_turned_off() {
    scenario(async || {
        for (rate, most_slices) in [(0, 0), (1 << 10, 1)] {
            let scene = Scene::new(Setup {
                repair_bytes_per_second: rate,
                ..Setup::servers(2)
            })
            .await;
            let job = scene.written(Size { maps: 4, ..SMALL }, 2).await;
            scene.server(0).kill();
            scene.server(0).start_and_wait().await;
            wait_until("the repair begins", async || {
                scene.cluster.usage(0).await.tiles == most_slices
            })
            .await;
            outlast(Duration::from_secs(3)).await;
            let first_slice: u64 = job.outputs[0].sizes().iter().sum();
            assert_eq!(
                scene.cluster.usage(0).await.put_bytes,
                most_slices * first_slice
            );
            scene.finish().await;
        }
    });
}

#[test]
fn losing_a_whole_zone_loses_no_replicated_data() {
    scenario(async || {
        let cluster = Cluster::start(Setup::servers(0)).await;
        for _ in 0..3 {
            cluster
                .add_server_with(|config| config.labels = zone("a"))
                .await;
        }
        cluster
            .add_server_with(|config| config.labels = zone("b"))
            .await;
        let scene = Scene::on(cluster, HOUR, |_| ()).await;
        let job = scene.written(SMALL, 2).await;
        for server in 0..3 {
            scene.server(server).kill();
        }
        job.assert_exact().await;
        scene.finish().await;
    });
}

#[test]
fn three_replicas_outlive_two_losses() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(4)).await;
        let job = scene.written(SMALL, 3).await;
        scene.server(0).kill();
        scene.server(2).kill();
        job.assert_exact().await;
        scene.finish().await;
    });
}

#[test]
fn a_loss_that_no_master_has_seen_is_repaired() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        let job = scene.written(Size { maps: 4, ..SMALL }, 2).await;
        let choices = scene.choices(&job, 0);
        outlast(Duration::from_secs(30)).await;
        scene.cluster.masters()[0].kill();
        scene.server(choices[0]).kill();
        scene.cluster.masters()[0].start_and_wait().await;
        until_it_holds_all(&scene, choices[2], &job).await;
        scene.finish().await;
    });
}

#[test]
fn a_restart_of_the_master_makes_no_copy() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(5)).await;
        scene.written(SMALL, 2).await;
        outlast(Duration::from_secs(5)).await;
        let before = scene.cluster.total(|usage| usage.copied_bytes).await;
        scene.cluster.masters()[0].kill();
        scene.cluster.masters()[0].start_and_wait().await;
        outlast(Duration::from_secs(10)).await;
        let after = scene.cluster.total(|usage| usage.copied_bytes).await;
        assert_eq!(after, before);
        scene.finish().await;
    });
}

#[test]
fn a_tile_that_the_lost_server_never_reported_is_repaired() {
    scenario(async || {
        // After the longer silence, the server has been written off before it takes the tile.
        for silence in [0, 20].map(Duration::from_secs) {
            let scene = Scene::new(Setup::servers(2)).await;
            outlast(Duration::from_secs(10)).await;
            let job = scene.planned(Size { maps: 4, ..SMALL }, 2).await;
            let master = &scene.cluster.masters()[0].machine;
            let _silence = scene.server(0).machine.impair(Some(master), Harm::Silent);
            outlast(silence).await;
            let job = job.write_all().await;
            scene.server(0).kill();
            outlast(Duration::from_secs(60)).await;
            let spare = scene.cluster.add_server().await;
            until_it_holds_all(&scene, spare, &job).await;
            scene.finish().await;
        }
    });
}
