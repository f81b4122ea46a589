//! A server that dies or falls silent costs a reader a fetch failure at most.

use std::collections::BTreeSet;
use std::time::Duration;

use faro_proto::wire::pb::{ServerState, incident::Kind};

use crate::fixture::*;
use crate::verdicts::{ALL_TOLD, record};

#[test]
fn a_reader_hedges_against_a_replica_that_does_not_answer() {
    scenario(async || {
        // The slow server keeps up its heartbeats, and no timeout comes to the rescue.
        let scene = Scene::with(Setup::servers(2), HOUR, |config| {
            config.network_timeout = HOUR
        })
        .await;
        let job = scene.written(SMALL, 2).await;
        job.assert_exact().await;
        let hold = scene.server(0).machine.hold(Flow::Replies, 1000);
        job.assert_exact().await;
        assert!(hold.has_begun());
        drop(hold);
        scene.finish().await;
    });
}

#[test]
fn a_killed_server_gives_a_fetch_failure_and_never_a_short_answer() {
    scenario(async || {
        let scene = Scene::with(Setup::servers(4), HOUR, |config| {
            config.max_bytes_in_flight = MIB
        })
        .await;
        let job = scene
            .written(
                Size {
                    maps: 16,
                    partitions: 16,
                    total_bytes: 40 * MIB,
                },
                1,
            )
            .await;
        let victim = scene.choices(&job, 0)[0];
        let kill = async || {
            if scene.server(victim).uptime().is_some() {
                scene.server(victim).kill();
            }
        };
        let error = job.read_while(kill).await.unwrap_err();
        let missing = error.missing().unwrap();
        assert_eq!(
            (error.kind(), missing.reason),
            (ErrorKind::Recompute, Absence::Lost)
        );
        assert_eq!(missing.servers, [scene.server(victim).address()]);
        assert_eq!(
            job.missing_maps().await,
            [0, 4, 8, 12],
            "only that server's share is lost"
        );
        scene.finish().await;
    });
}

/// Map 0 passes over its first `cordoned` choices, and the server that takes it instead is killed
/// after `lifetime`.
async fn lose_a_stand_in(cordoned: usize, lifetime: Duration) {
    let scene = Scene::new(Setup::servers(4)).await;
    let mut job = scene.planned(SMALL, 1).await;
    let choices = scene.choices(&job, 0);
    for &server in &choices[..cordoned] {
        scene.cluster.set_state(server, ServerState::Cordoned).await;
    }
    let stand_in = (choices.iter().copied().chain(0..4))
        .find(|server| !choices[..cordoned].contains(server))
        .unwrap();
    // A master that is new makes readers ask every stand-in anyway.
    outlast(ClientConfig::new(Vec::new()).network_timeout).await;
    job.outputs.push(job.write(0).await.unwrap());
    outlast(lifetime).await;
    scene.server(stand_in).kill();

    let error = job.read().await.unwrap_err();
    let (missing, address) = (error.missing().unwrap(), scene.server(stand_in).address());
    assert_eq!(missing.servers[0], address, "{error}");
    assert!(error.to_string().contains(&address), "{error}");
    assert_eq!(error.kind(), ErrorKind::Recompute);
    assert_eq!(missing.attempt, job.outputs[0].attempt());
    assert_eq!(job.missing_maps().await, [0]);

    // Without a heartbeat, nothing shows that the first choice has not had the data and lost it.
    let mut expected = BTreeSet::from([stand_in]);
    expected.extend(lifetime.is_zero().then_some(choices[0]));
    assert_blamed(&scene, expected).await;
    scene.finish().await;
}

async fn assert_blamed(scene: &Scene, servers: BTreeSet<usize>) {
    let told = record(scene).await.experience.unwrap();
    let expected = BTreeSet::from_iter(servers.into_iter().map(|it| scene.server(it).address()));
    for kind in [Kind::FailedRead, Kind::LostMaps] {
        let incidents = told.incidents.iter().filter(|it| it.kind() == kind);
        let blamed = incidents.map(|it| it.server.clone().unwrap().address);
        assert_eq!(BTreeSet::from_iter(blamed), expected, "{kind:?}");
    }
}

#[test]
fn a_dead_bystander_does_not_take_the_blame_off_a_server_that_has_crashed() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        let mut job = scene.planned(SMALL, 1).await;
        let choices = scene.choices(&job, 0);
        job.outputs.push(job.write(0).await.unwrap());
        scene.server(choices[0]).kill();
        scene.server(choices[0]).start_and_wait().await;
        scene.server(choices[1]).kill();
        outlast(ClientConfig::new(Vec::new()).network_timeout).await;

        job.read().await.unwrap_err();
        assert_eq!(job.missing_maps().await, [0]);
        assert_blamed(&scene, BTreeSet::from([choices[0], choices[1]])).await;
        scene.finish().await;
    });
}

#[test]
fn a_lost_stand_in_is_blamed_and_not_the_server_that_it_stood_in_for() {
    scenario(async || lose_a_stand_in(1, ALL_TOLD).await);
}

#[test]
fn a_lost_stand_in_is_blamed_even_if_no_heartbeat_has_told_of_its_data() {
    scenario(async || lose_a_stand_in(1, Duration::ZERO).await);
}

#[test]
fn a_lost_stand_in_is_blamed_even_if_it_is_no_fallback_of_the_tile() {
    scenario(async || lose_a_stand_in(3, Duration::ZERO).await);
}

#[test]
fn a_frozen_server_gives_a_fetch_failure_long_before_the_network_timeout() {
    scenario(async || {
        let scene = Scene::with(Setup::servers(1), HOUR, |config| {
            config.network_timeout = HOUR
        })
        .await;
        let job = scene.written(SMALL, 1).await;
        job.assert_exact().await;
        scene.server(0).set_frozen(true);
        assert_eq!(job.read().await.unwrap_err().absence(), Some(Absence::Lost));
        scene.server(0).set_frozen(false);
        job.assert_exact().await;
        scene.finish().await;
    });
}

#[test]
fn an_ordered_reader_with_little_room_hedges_against_a_silent_replica() {
    scenario(async || {
        let scene = Scene::with(Setup::servers(4), HOUR, |config| {
            (config.max_bytes_in_flight, config.network_timeout) = (3 * MIB, HOUR)
        })
        .await;
        let size = Size {
            maps: 16,
            partitions: 8,
            total_bytes: 8 * MIB,
        };
        let job = scene.written(size, 2).await;
        job.assert_exact().await;
        let hold = scene.server(0).machine.hold(Flow::Replies, 1000);
        let read = job.model.verify(
            job.ordered_reader(),
            &job.outputs,
            job.all(),
            async |_, _| (),
        );
        assert!(within_deadline("the read", read).await.unwrap() > 0);
        assert!(hold.has_begun());
        drop(hold);
        scene.finish().await;
    });
}
