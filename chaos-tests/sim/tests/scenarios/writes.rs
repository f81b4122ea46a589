//! A map never succeeds with data missing, whatever happens to its servers.

use std::time::Duration;

use faro_chaos::raw::{Raw, offer};
use faro_proto::wire::pb::{failure::Code, reply, request};

use crate::fixture::*;

/// Waits until a server has stored something, so that it has acknowledged part of an attempt.
async fn until_stored(scene: &Scene, server: usize) {
    wait_until("slices are stored", async || {
        let usage = scene.cluster.usage(server).await;
        usage.put_bytes > 8 * MIB as u64 && usage.memory_work_bytes == 0
    })
    .await;
}

#[test]
fn a_map_stays_open_until_its_last_send_is_acknowledged() {
    scenario(async || {
        let scene = Scene::with(Setup::servers(1), HOUR, |config| config.retries = 100).await;
        let mut job = scene.planned(Size { maps: 1, ..SMALL }, 1).await;
        let hold = scene.server(0).machine.hold(Flow::Requests, 100 * KIB);
        let mut map = Box::pin(job.write(0));
        let restart = async {
            hold.begun().await;
            scene.server(0).kill();
            scene.server(0).start_and_wait().await;
            outlast(Duration::from_secs(1)).await;
        };
        tokio::select! {
            ended = &mut map => panic!("it ended with its data held back: {ended:?}"),
            () = restart => drop(hold),
        }
        let output = map.await.unwrap();
        job.outputs.push(output);
        job.assert_exact().await;
        scene.finish().await;
    });
}

#[test]
fn a_writer_moves_on_from_a_dead_or_frozen_server() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        let job = scene.planned(SMALL, 1).await;
        scene.server(0).kill();
        scene.server(1).set_frozen(true);
        let job = job.write_all().await;
        job.assert_exact().await;
        scene.server(1).set_frozen(false);
        scene.finish().await;
    });
}

#[test]
fn a_writer_asks_a_master_when_its_whole_plan_is_gone() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        let job = scene.planned(SMALL, 1).await;
        scene.server(0).kill();
        scene.cluster.add_server().await;
        job.write_all().await.assert_exact().await;
        scene.finish().await;
    });
}

#[test]
fn a_map_never_succeeds_with_a_hole() {
    scenario(async || {
        for restart in [false, true] {
            let scene = Scene::new(Setup {
                memory_bytes: 128 << 20,
                ..Setup::servers(2)
            })
            .await;
            let mut job = scene.planned(ONE_LARGE_MAP, 1).await;
            let (first, half) = (scene.choices(&job, 0)[0], job.write_first_half().await);
            until_stored(&scene, first).await;
            scene.server(first).kill();
            if restart {
                scene.server(first).start_and_wait().await;
            }
            let error = job.write_second_half(half).await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Retry);
            assert!(
                error.to_string().contains(&scene.server(first).address()),
                "{error}"
            );
            job.write_all().await.assert_exact().await;
            scene.finish().await;
        }
    });
}

#[test]
fn a_map_with_two_replicas_outlives_the_loss_of_one() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        let mut job = scene.planned(ONE_LARGE_MAP, 2).await;
        let (first, half) = (scene.choices(&job, 0)[0], job.write_first_half().await);
        until_stored(&scene, first).await;
        scene.server(first).kill();
        job.write_second_half(half).await.unwrap();
        job.assert_exact().await;
        scene.finish().await;
    });
}

#[test]
fn a_map_succeeds_across_a_planned_stop_of_its_server() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(2)).await;
        let mut job = scene.planned(ONE_LARGE_MAP, 1).await;
        let (first, half) = (scene.choices(&job, 0)[0], job.write_first_half().await);
        until_stored(&scene, first).await;
        scene.cluster.stop(first).await;
        job.write_second_half(half).await.unwrap();
        scene.server(first).start_and_wait().await;
        job.assert_exact().await;
        scene.finish().await;
    });
}

#[test]
fn a_map_fails_when_too_few_servers_acknowledge_it() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(2)).await;
        let job = scene.planned(SMALL, 2).await;
        scene.server(1).kill();
        let error = job.write(0).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Retry);
        assert!(
            error.to_string().starts_with("1 of the 2 servers needed"),
            "{error}"
        );
        scene.finish().await;
    });
}

#[test]
fn a_slice_whose_run_number_has_no_successor_is_refused() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        let request::Kind::Offer(mut last) = offer(&scene.planned(SMALL, 1).await, 0, 1) else {
            unreachable!()
        };
        last.slice.as_mut().unwrap().run = u32::MAX;
        let mut raw = Raw::over(scene.machine.connect(&scene.server(0).address()).await).await;
        raw.send(1, request::Kind::Offer(last)).await;
        match raw.reply().await {
            reply::Kind::Failure(failure) => assert_eq!(failure.code(), Code::Invalid),
            other => panic!("{other:?}"),
        }
    });
}
