//! A name server that is slow or dead stops no connection.

use std::time::Duration;

use faro_sim::{Harm, now};

use crate::fixture::*;

/// A resolver waits five seconds for a dead name server, and then asks the next.
const SLOW: Duration = Duration::from_millis(5010);

#[test]
fn a_new_client_gets_by_with_one_dead_name_server() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(2)).await;
        let engine = scene.cluster.engine(|_| ());
        let _slow = engine.machine.impair_sending(None, Harm::SlowLookups(SLOW));
        let began = now();
        let app = engine.client.open_app("slow".parse().unwrap(), HOUR).await;
        let (app, level) = (app.unwrap(), StorageLevel::MemoryAndDisk);
        let job = Job::plan(&engine.client, &app, ShuffleId(0), SMALL, level, 1).await;
        job.write_all().await.assert_exact().await;
        // The master and each server are waited for once.
        assert!(now() - began < 4 * SLOW, "{:?}", now() - began);
        app.remove().await.unwrap();
        scene.finish().await;
    });
}

#[test]
fn known_names_are_not_waited_for() {
    scenario(async || {
        for harm in [Harm::SlowLookups(SLOW), Harm::NoLookups] {
            let scene = Scene::new(Setup::servers(1)).await;
            scene.written(SMALL, 1).await;
            let _harm = scene.machine.impair_sending(None, harm);
            for _ in 0..3 {
                drop(scene.machine.impair(None, Harm::Cut));
                outlast(Duration::from_secs(11)).await;
                let began = now();
                scene.written(SMALL, 1).await.assert_exact().await;
                assert!(now() - began < SLOW / 3, "{:?}", now() - began);
            }
            scene.finish().await;
        }
    });
}

#[test]
fn a_server_starts_and_is_drained_with_one_dead_name_server() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        let (job, server) = (scene.written(SMALL, 1).await, scene.server(0));
        scene.cluster.add_server().await;
        scene.cluster.stop(0).await;
        let _slow = server.machine.impair_sending(None, Harm::SlowLookups(SLOW));
        server.start_and_wait().await;
        scene.cluster.drain(0).await;
        server.kill();
        job.assert_exact().await;
        scene.finish().await;
    });
}
