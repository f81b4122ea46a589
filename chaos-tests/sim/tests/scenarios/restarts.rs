//! Readers wait for a server that has made a planned stop.

use std::time::Duration;

use faro_proto::wire::pb::ServerState;
use faro_sim::{Harm, now};

use crate::fixture::*;

async fn wait_for_a_server_that_stays_away(away: Duration) {
    let scene = Scene::new(Setup::servers(2)).await;
    let job = scene.written(SMALL, 1).await;
    scene.cluster.stop(0).await;
    assert_eq!(scene.cluster.state(0).await, ServerState::Restarting);
    assert!(job.missing_maps().await.is_empty());
    let come_back = async {
        outlast(away).await;
        scene.server(0).start_and_wait().await;
    };
    tokio::join!(job.assert_exact(), come_back);
    scene.finish().await;
}

#[test]
fn a_reader_waits_for_a_restart_without_using_up_its_retries() {
    scenario(async || {
        wait_for_a_server_that_stays_away(Duration::from_secs(6)).await;
    });
}

#[test]
fn a_reader_waits_90_seconds_for_a_restart() {
    scenario(async || {
        wait_for_a_server_that_stays_away(Duration::from_secs(90)).await;
    });
}

#[test]
fn a_reader_gives_up_on_a_restart_after_the_network_timeout() {
    scenario(async || {
        let scene = Scene::with(Setup::servers(1), HOUR, |config| {
            config.network_timeout = Duration::from_secs(3)
        })
        .await;
        let job = scene.written(SMALL, 1).await;
        scene.cluster.stop(0).await;
        assert_eq!(job.read().await.unwrap_err().absence(), Some(Absence::Lost));
        scene.finish().await;
    });
}

/// Two servers, and a client that retries for as long as Spark's does.
async fn with_default_retries() -> Scene {
    Scene::with(Setup::servers(2), HOUR, |config| {
        config.retry_wait = Duration::from_secs(5)
    })
    .await
}

/// Reads while server 0 comes back, which takes until `come_back` ends.
async fn assert_the_read_resumes(scene: &Scene, job: &Job, come_back: impl Future<Output = ()>) {
    let read = async {
        job.assert_exact().await;
        now()
    };
    let start = async {
        come_back.await;
        scene.server(0).start_and_wait().await;
        now()
    };
    let (missing, read_at, back_at) = tokio::join!(job.missing_maps(), read, start);
    assert!(missing.is_empty(), "{missing:?}");
    let lag = read_at - back_at;
    assert!(lag < Duration::from_secs(3), "{lag:?}");
}

#[test]
fn a_reader_waits_for_a_restart_that_a_new_master_has_not_heard_of() {
    scenario(async || {
        let scene = with_default_retries().await;
        let job = scene.written(SMALL, 1).await;
        scene.cluster.stop(0).await;
        scene.cluster.masters()[0].kill();
        scene.cluster.masters()[0].start_and_wait().await;
        assert_the_read_resumes(&scene, &job, outlast(Duration::from_secs(22))).await;
        scene.finish().await;
    });
}

#[test]
fn a_reader_also_waits_for_a_fallback_that_a_new_master_has_not_heard_of() {
    scenario(async || {
        let scene = with_default_retries().await;
        let job = scene.planned(SMALL, 1).await;
        scene.cluster.set_state(1, ServerState::Cordoned).await;
        let job = job.write_all().await;
        scene.cluster.stop(0).await;
        scene.cluster.masters()[0].kill();
        scene.cluster.masters()[0].start_and_wait().await;
        assert_the_read_resumes(&scene, &job, outlast(Duration::from_secs(22))).await;
        scene.finish().await;
    });
}

#[test]
fn a_server_that_stays_unknown_to_a_new_master_is_lost_after_the_network_timeout() {
    scenario(async || {
        let scene = with_default_retries().await;
        let job = scene.written(SMALL, 1).await;
        scene.server(0).kill();
        scene.cluster.masters()[0].kill();
        scene.cluster.masters()[0].start_and_wait().await;
        assert_eq!(job.read().await.unwrap_err().absence(), Some(Absence::Lost));
        assert_eq!(job.missing_maps().await.len(), 8);
        scene.finish().await;
    });
}

#[test]
fn a_reader_finds_a_server_that_is_back_while_its_name_is_stale() {
    scenario(async || {
        // A reader that starts once the server is back has never heard that it was restarting.
        for (is_silent, away) in [(false, 0), (false, 10), (true, 0), (true, 10)] {
            let scene = with_default_retries().await;
            let (job, server) = (scene.written(SMALL, 1).await, scene.server(0));
            scene.cluster.stop(0).await;
            outlast(Duration::from_millis(100)).await;
            let _silence = is_silent.then(|| server.machine.impair(None, Harm::Silent));
            server.machine.move_away();
            if away == 0 {
                server.start_and_wait().await;
                outlast(Duration::from_millis(100)).await;
            }
            assert_the_read_resumes(&scene, &job, outlast(Duration::from_secs(away))).await;
            server.machine.publish_name();
            scene.finish().await;
        }
    });
}
