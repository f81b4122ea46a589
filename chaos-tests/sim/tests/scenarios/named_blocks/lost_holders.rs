//! Named blocks whose holders are silent, drained or gone.

use std::time::Duration;

use faro_proto::wire::pb::ServerState;
use faro_sim::Harm;

use super::{get, put};
use crate::fixture::*;

#[test]
fn a_named_block_with_two_replicas_outlives_a_server() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        let mut options = NamedBlockOptions::default();
        options.replicas = 2;
        for name in (0..40).map(|name| name.to_string()) {
            scene
                .client
                .put_named_block(scene.app.id(), &name, name.as_bytes(), &options)
                .await
                .unwrap();
        }
        assert!(
            scene.cluster.total(|usage| usage.tiles).await <= 2 * 16,
            "names share a fixed set of tiles"
        );
        scene.server(1).kill();
        for name in (0..40).map(|name| name.to_string()) {
            assert_eq!(
                scene
                    .client
                    .get_named_block(scene.app.id(), &name)
                    .await
                    .unwrap(),
                name
            );
        }
        scene.finish().await;
    });
}

#[test]
fn a_name_can_be_neither_put_nor_removed_while_its_holder_is_silent() {
    scenario(async || {
        let scene = Scene::with(Setup::servers(1), HOUR, |config| {
            config.network_timeout = Duration::from_secs(2)
        })
        .await;
        put(&scene, b"first").await.unwrap();
        scene.cluster.add_server().await;
        scene.cluster.stop(0).await;
        let silent = scene.server(0).address();
        let error = put(&scene, b"other").await.unwrap_err();
        assert!(error.to_string().contains(&silent), "{error}");
        assert_eq!(
            get(&scene).await.unwrap_err().absence(),
            Some(Absence::Lost)
        );
        let removal = scene.client.remove_named_block(scene.app.id(), "name");
        let error = removal.await.unwrap_err();
        assert!(error.to_string().contains(&silent), "{error}");

        scene.server(0).start_and_wait().await;
        assert_eq!(get(&scene).await.unwrap(), "first");
        scene.finish().await;
    });
}

#[test]
fn a_master_that_has_missed_a_drain_doubts_its_names_until_it_restarts() {
    scenario(async || {
        let scene = Scene::new(Setup {
            masters: 2,
            ..Setup::servers(1)
        })
        .await;
        put(&scene, b"first").await.unwrap();
        scene.cluster.add_server().await;
        let (world, server) = (&scene.cluster.world, scene.server(0));
        let master = &scene.cluster.masters()[0];
        let silence = server.machine.impair(Some(&master.machine), Harm::Silent);
        let draining = world.set_state(&server, ServerState::Draining);
        draining.await.unwrap();
        wait_until("it is drained", async || {
            let info = world.describe(&server).await.unwrap().info;
            info.unwrap().state() == ServerState::Drained
        })
        .await;
        server.kill();
        drop(silence);
        let witness = &scene.cluster.masters()[1];
        witness.kill();

        let error = get(&scene).await.unwrap_err();
        assert!(error.to_string().contains(&server.address()), "{error}");
        master.kill();
        master.start_and_wait().await;
        witness.start_and_wait().await;
        scene.cluster.wait_until_up(1).await;
        assert_eq!(get(&scene).await.unwrap(), "first");
        scene.finish().await;
    });
}

#[test]
fn a_silent_holder_stops_no_put_if_it_was_drained_or_a_replica_speaks_for_it() {
    scenario(async || {
        let mut scene = Scene::new(Setup::servers(1)).await;
        put(&scene, b"first").await.unwrap();
        for _ in 0..3 {
            scene.cluster.add_server().await;
        }
        scene.cluster.drain(0).await;
        scene.cluster.stop(0).await;
        let (client, app) = (scene.client.clone(), scene.app.id().clone());
        client.remove_named_block(&app, "name").await.unwrap();
        put(&scene, b"other").await.unwrap();

        let _renewing = scene.switch_to("replicated").await;
        let (app, mut options) = (scene.app.id().clone(), NamedBlockOptions::default());
        options.replicas = 2;
        let put_all = async |names: std::ops::Range<u32>| {
            for name in names.map(|name| name.to_string()) {
                let put = client.put_named_block(&app, &name, b"bytes", &options);
                put.await.unwrap();
            }
        };
        put_all(0..16).await;
        scene.cluster.stop(1).await;
        put_all(16..32).await;
    });
}

#[test]
fn a_name_with_two_contents_cannot_be_read_and_a_drain_keeps_both() {
    scenario(async || {
        let mut scene = Scene::new(Setup::servers(1)).await;
        put(&scene, b"first").await.unwrap();
        // A master that restarts does not know of a holder that is away.
        scene.cluster.stop(0).await;
        scene.cluster.masters()[0].kill();
        scene.cluster.masters()[0].start_and_wait().await;
        scene.cluster.add_server().await;
        let app = scene.app.id().clone();
        scene.switch_to(app.as_str()).await;
        put(&scene, b"other").await.unwrap();
        scene.server(0).start_and_wait().await;
        scene.cluster.wait_until_up(0).await;
        assert_refused(get(&scene).await, "two contents");
        assert_refused(put(&scene, b"first").await, "two contents");

        scene.cluster.drain(1).await;
        scene.cluster.stop(1).await;
        assert_refused(get(&scene).await, "two contents");
        let removal = scene.client.remove_named_block(scene.app.id(), "name");
        removal.await.unwrap();
        put(&scene, b"third").await.unwrap();
        assert_eq!(get(&scene).await.unwrap(), "third");
        scene.finish().await;
    });
}

#[test]
fn a_drain_hands_on_the_removal_of_a_named_block() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        put(&scene, b"first").await.unwrap();
        // Server 0 keeps its old copy, while the block moves to server 1 and is removed there.
        scene.cluster.add_server().await;
        scene.cluster.drain(0).await;
        scene.cluster.stop(0).await;
        let removal = scene.client.remove_named_block(scene.app.id(), "name");
        removal.await.unwrap();
        scene.cluster.add_server().await;
        scene.cluster.drain(1).await;
        scene.cluster.stop(1).await;
        scene.server(0).start_and_wait().await;
        scene.cluster.wait_until_up(0).await;
        let error = get(&scene).await.unwrap_err();
        assert_eq!(error.absence(), Some(Absence::Removed));
        scene.finish().await;
    });
}
