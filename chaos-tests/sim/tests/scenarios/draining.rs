//! A drained server can go without loss.

use std::time::Duration;

use faro_net::{Bearer, server_client};
use faro_proto::wire::pb::{self, ServerState};
use faro_sim::{Harm, now};

use crate::fixture::*;

#[test]
fn draining_and_replacing_every_server_under_a_job_loses_nothing() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        let replicated = scene
            .plan(SMALL, StorageLevel::DiskOnly, 2)
            .await
            .write_all()
            .await;
        scene
            .client
            .put_named_block(
                scene.app.id(),
                "kept",
                b"named",
                &NamedBlockOptions::default(),
            )
            .await
            .unwrap();
        let mut job = scene
            .planned(
                Size {
                    maps: 12,
                    partitions: 300,
                    total_bytes: 150 * MIB,
                },
                1,
            )
            .await;
        for server in 0..3 {
            scene.cluster.add_server().await;
            let work = async {
                for map in (0..4).map(|map| map + 4 * server as u32) {
                    job.outputs.push(job.write(map).await.unwrap());
                }
                job.assert_exact().await;
            };
            let replace = async {
                scene.cluster.drain(server).await;
                assert_eq!(scene.cluster.state(server).await, ServerState::Drained);
                scene.server(server).kill();
            };
            tokio::join!(work, replace);
        }
        job.assert_exact().await;
        assert!(job.missing_maps().await.is_empty());
        assert_eq!(
            scene
                .client
                .get_named_block(scene.app.id(), "kept")
                .await
                .unwrap(),
            "named"
        );
        scene.server(3).kill();
        replicated.assert_exact().await;
        scene.finish().await;
    });
}

/// Writes a map of a drained server's group after each `pause`, for two minutes in which that
/// server's host is silent. Returns how long each took.
async fn write_beside_a_silent_host(pause: Duration, has_seen_the_drain: bool) -> Vec<Duration> {
    let scene = Scene::new(Setup::servers(3)).await;
    let mut job = scene.planned(SMALL, 1).await;
    let drained = scene.choices(&job, 0)[0];
    job.write(0).await.unwrap();
    scene.cluster.drain(drained).await;
    if has_seen_the_drain {
        job.write(0).await.unwrap();
    }
    scene.cluster.stop(drained).await;
    outlast(Duration::from_millis(100)).await;
    let _silence = scene.server(drained).machine.impair(None, Harm::Silent);
    let (end, mut times) = (now() + Duration::from_secs(120), Vec::new());
    while now() < end {
        outlast(pause).await;
        let began = now();
        job.outputs = vec![job.write(0).await.unwrap()];
        times.push(now() - began);
    }
    job.assert_exact().await;
    scene.finish().await;
    times
}

#[test]
fn busy_writers_pass_over_a_drained_server_whose_host_is_silent() {
    scenario(async || {
        let times = write_beside_a_silent_host(Duration::from_secs(1), true).await;
        assert!(times[0].as_millis() < 500, "{times:?}");
        assert!(
            times[1..].iter().all(|time| time.as_millis() < 100),
            "{times:?}"
        );
    });
}

#[test]
fn writers_with_long_pauses_wait_out_a_silent_host_once_at_most() {
    scenario(async || {
        for (has_seen_the_drain, stalls) in [(true, 0), (false, 1)] {
            let pause = Duration::from_secs(20);
            let times = write_beside_a_silent_host(pause, has_seen_the_drain).await;
            assert!(
                times[stalls..].iter().all(|time| time.as_millis() < 500),
                "{times:?}"
            );
        }
    });
}

#[test]
fn a_drained_server_that_returns_takes_writes_and_counts_only_those() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        let job = scene.plan(SMALL, StorageLevel::DiskOnly, 1).await;
        job.write_all().await;
        scene.cluster.add_server().await;
        scene.cluster.drain(0).await;
        scene.cluster.stop(0).await;
        let stored = async || {
            outlast(Duration::from_secs(3)).await;
            scene.cluster.status().await.apps[0].stored_bytes
        };
        let drained = stored().await;
        assert_eq!(restart(&scene).await, ServerState::Up);
        assert!(drained > 0 && stored().await == drained);

        scene.cluster.set_state(1, ServerState::Cordoned).await;
        let held = |usage: pb::Usage| usage.disk_bytes + usage.memory_stored_bytes;
        let old = held(scene.cluster.usage(0).await);
        let later = scene.plan(SMALL, StorageLevel::DiskOnly, 1).await;
        later.write_all().await;
        scene.cluster.stop(0).await;
        scene.server(0).start_and_wait().await;
        let counted = stored().await;
        let new = held(scene.cluster.usage(0).await) - old;
        assert!(new > 0);
        assert_eq!(counted, drained + new);

        let removal = scene.app.remove_shuffle(ShuffleId(0), u64::MAX);
        removal.await.unwrap();
        assert_eq!(stored().await, new);
        scene.finish().await;
    });
}

async fn restart(scene: &Scene) -> ServerState {
    let server = scene.server(0);
    server.disks.iter().for_each(|disk| disk.cut_power());
    server.kill();
    server.start_and_wait().await;
    let description = scene.cluster.world.describe(&server).await.unwrap();
    description.info.unwrap().state()
}

async fn cordon_for_good(scene: &Scene) {
    let dialer = &scene.cluster.world.operator().dialer;
    let channel = dialer.channel(&scene.server(0).address()).unwrap();
    let change = pb::StateChange {
        server_id: scene.cluster.ids()[0].0,
        state: ServerState::Cordoned.into(),
        lasting: true,
    };
    let mut control = server_client(channel, &Bearer(None));
    control.set_state(change).await.unwrap();
}

#[test]
fn repeating_a_lasting_cordon_replaces_its_damaged_file() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        cordon_for_good(&scene).await;
        assert!(scene.server(0).disks[0].flip_byte("faro.state", 0));
        cordon_for_good(&scene).await;
        assert_eq!(restart(&scene).await, ServerState::Cordoned);
        scene.finish().await;
    });
}

#[test]
fn only_a_lasting_cordon_outlasts_restarts_and_a_failed_disk_does_not_bring_it_back() {
    scenario(async || {
        let scene = Scene::new(Setup {
            disks: 2,
            ..Setup::servers(1)
        })
        .await;
        scene.cluster.set_state(0, ServerState::Cordoned).await;
        assert_eq!(restart(&scene).await, ServerState::Up);

        cordon_for_good(&scene).await;
        assert_eq!(restart(&scene).await, ServerState::Cordoned);
        // As merely cordoned, its old copies would count as replicas in another server's drain.
        scene.cluster.drain(0).await;
        for _ in 0..2 {
            assert_eq!(restart(&scene).await, ServerState::Drained);
        }

        let server = scene.server(0);
        server.disks[0].lock().faults.error = 1.0;
        scene.cluster.set_state(0, ServerState::Up).await;
        server.disks[0].lock().faults.error = 0.0;
        assert_eq!(restart(&scene).await, ServerState::Up);
        scene.finish().await;
    });
}

#[test]
fn a_server_that_stops_is_gone_only_if_it_was_drained() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        scene.cluster.drain(0).await;
        scene.cluster.stop(0).await;
        scene.server(1).kill();
        for (server, is_gone) in [(0, true), (1, false)] {
            wait_until("it is silent", async || {
                scene.cluster.state(server).await == ServerState::Down
            })
            .await;
            let info = scene.cluster.describe(server).await.info.unwrap();
            assert_eq!(info.gone, is_gone);
        }
        scene.finish().await;
    });
}
