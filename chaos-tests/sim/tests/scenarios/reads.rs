//! A server that dies or falls silent costs a reader a fetch failure at most.

use crate::fixture::*;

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
