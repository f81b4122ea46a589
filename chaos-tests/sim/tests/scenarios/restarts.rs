//! Readers wait for a server that has made a planned stop.

use std::time::Duration;

use faro_proto::wire::pb::ServerState;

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
