//! Neither a client that stalls nor a full disk can wedge a server.

use faro_chaos::raw::{Raw, offer, tile};
use faro_net::Socket;
use faro_proto::wire::pb::{self, ServerState, reply, request};

use crate::fixture::*;

async fn connect(scene: &Scene) -> Raw<Box<dyn Socket>> {
    Raw::over(scene.machine.connect(&scene.server(0).address()).await).await
}

#[test]
fn a_grant_that_is_never_used_is_taken_back() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        let mut raw = connect(&scene).await;
        raw.send(1, offer(&scene.planned(SMALL, 1).await, 0, 4))
            .await;
        assert!(matches!(raw.reply().await, reply::Kind::Grant(_)));
        assert!(scene.cluster.usage(0).await.memory_work_bytes >= 4 << 20);
        assert!(
            raw.last_words()
                .await
                .contains("the data for a grant took too long")
        );
        scene.finish().await;
    });
}

#[test]
fn writers_move_from_a_saturated_server_whose_heartbeats_still_pass() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        // No disk has this much to spare, so this server can never empty its memory.
        let full = scene
            .cluster
            .add_server_with(|config| config.store.disk_reserve_bytes = Some(1000 << 40))
            .await;
        let size = Size {
            maps: 16,
            partitions: 16,
            total_bytes: 200 * MIB,
        };
        // A plan would give the roomier server nearly all.
        scene.cluster.set_state(0, ServerState::Cordoned).await;
        wait_until("a master knows of the cordon", async || {
            scene.cluster.state(0).await == ServerState::Cordoned
        })
        .await;
        let job = scene.planned(size, 1).await;
        scene.cluster.set_state(0, ServerState::Up).await;
        let job = job.write_all().await;
        job.assert_exact().await;
        let usage = scene.cluster.usage(full).await;
        assert!(
            usage.put_bytes > 0 && usage.put_bytes <= scene.cluster.world.setup.memory_bytes,
            "{usage:?}"
        );
        assert_eq!(usage.disks[0].state, "full");
        assert_eq!(scene.cluster.state(full).await, ServerState::Up);
        scene.finish().await;
    });
}

#[test]
fn a_reader_that_stops_reading_holds_up_neither_other_readers_nor_eviction() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        let job = scene
            .written(
                Size {
                    total_bytes: 24 * MIB,
                    ..ONE_LARGE_MAP
                },
                1,
            )
            .await;
        let mut stuck = connect(&scene).await;
        let fetch = pb::Fetch {
            tile: Some(tile(&job)),
            attempts: Some(pb::Attempts::pack(&[job.outputs[0].attempt()])),
            end_partition: 64,
            max_bytes: u32::MAX,
            ..Default::default()
        };
        for id in 1..100 {
            stuck.send(id, request::Kind::Fetch(fetch.clone())).await;
        }
        scene
            .written(
                Size {
                    total_bytes: 100 * MIB,
                    ..ONE_LARGE_MAP
                },
                1,
            )
            .await
            .assert_exact()
            .await;
        job.assert_exact().await;
        scene.finish().await;
        drop(stuck);
    });
}
