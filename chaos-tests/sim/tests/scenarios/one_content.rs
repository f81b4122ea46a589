//! A name means one content, also when writers and drains leave their plans.

use faro_proto::wire::pb::ServerState;

use crate::fixture::*;

const ONE_MAP: Size = Size { maps: 1, ..SMALL };

/// The same shuffle and attempt ids as `job` had at first, with other bytes.
async fn with_other_bytes(scene: &Scene, job: &Job) -> Job {
    let mut other = scene.planned(ONE_MAP, job.handle.replicas()).await;
    other.handle = job.handle.clone();
    other.model.seed = 99;
    other
}

#[test]
fn a_writer_that_leaves_its_plan_cannot_store_other_bytes_under_a_taken_name() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(2)).await;
        let job = scene.written(ONE_MAP, 1).await;
        let [holder, fallback] = scene.choices(&job, 0)[..] else {
            panic!("two choices")
        };
        scene.cluster.set_state(holder, ServerState::Cordoned).await;
        let other = with_other_bytes(&scene, &job).await;
        assert_refused(other.write(0).await, "other content");
        assert_eq!(scene.cluster.usage(fallback).await.put_bytes, 0);
        job.assert_exact().await;
        scene.finish().await;
    });
}

/// Two servers that hold different bytes under the same names. The job of each is at its place.
async fn two_contents(scene: &Scene) -> [Job; 2] {
    let first = scene.written(ONE_MAP, 1).await;
    let holder = scene.choices(&first, 0)[0];
    scene.cluster.stop(holder).await;
    let second = with_other_bytes(scene, &first).await.write_all().await;
    scene.server(holder).start_and_wait().await;
    scene.cluster.wait_until_up(holder).await;
    let mut jobs = [first, second];
    jobs.rotate_left(holder);
    jobs
}

#[test]
fn where_two_contents_exist_each_map_output_reads_its_own_or_fails() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(2)).await;
        let mut jobs = two_contents(&scene).await;
        for job in &mut jobs {
            job.outputs = vec![MapOutput::from_bytes(&job.outputs[0].to_bytes()).unwrap()];
            job.assert_exact().await;
        }
        scene.server(0).kill();
        let error = jobs[0].read().await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Recompute, "{error}");
        assert!(error.to_string().contains("other content"), "{error}");
        jobs[1].assert_exact().await;
        scene.finish().await;
    });
}

#[test]
fn a_drain_does_not_take_other_bytes_under_the_same_name_for_a_copy() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(2)).await;
        let jobs = two_contents(&scene).await;
        scene.cluster.set_state(0, ServerState::Draining).await;
        wait_until("the drain is stuck, or has ended", async || {
            let description = scene.cluster.describe(0).await;
            assert_ne!(description.info.unwrap().state(), ServerState::Drained);
            let drain = description.drain.unwrap_or_default();
            drain.obstacle.contains("other content")
        })
        .await;

        scene.cluster.add_server().await;
        scene.cluster.drain(0).await;
        scene.cluster.stop(0).await;
        for job in &jobs {
            job.assert_exact().await;
        }
        scene.finish().await;
    });
}
