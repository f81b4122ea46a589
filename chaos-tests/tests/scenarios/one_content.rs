//! A name means one content, whatever the cordons, drains, restarts and reused ids.

use faro_proto::wire::pb::ServerState;

use crate::commands::*;
use crate::fixture::*;

const ONE_MAP: Size = Size { maps: 1, ..SMALL };

/// The same shuffle and attempt ids as `job` had at first, with other bytes.
async fn with_other_bytes(scene: &Scene, job: &Job) -> Job {
    let mut other = scene.planned(ONE_MAP, job.handle.replicas()).await;
    other.handle = job.handle.clone();
    other.model.seed = 99;
    other
}

#[tokio::test(flavor = "multi_thread")]
async fn a_second_push_of_other_bytes_is_refused_wherever_it_would_go() {
    let mut cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let files = spark_files(cluster.folder(), 2);
    succeeds(push(&cluster, &[], &files).await);
    cluster.add_server(&[]).await;
    cluster.tell("cordon", 0).await;
    invert(&files[1..]);
    fails(push(&cluster, &[], &files).await, "exists already");
    invert(&files[1..]);
    succeeds(push(&cluster, &[], &files).await);
    assert_eq!(cluster.usage(1).await.put_bytes, 0);

    invert(&files[1..]);
    cluster.tell("drain", 0).await;
    cluster.servers[0].process.stop().await;
    fails(push(&cluster, &[], &files).await, "exists already");
    assert!(succeeds(fetch(&cluster, &["--partition", "1"]).await) == expected(0..2, 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn pushing_the_same_files_again_restores_the_maps_that_were_lost() {
    let mut cluster = Cluster::start(FARO, Shape::servers(2)).await;
    let files = spark_files(cluster.folder(), 8);
    succeeds(push(&cluster, &[], &files).await);
    // Each server has a tile of the shuffle, and one has the manifest's tile as well.
    assert_eq!(cluster.total(|usage| usage.tiles).await, 3);
    let lost = usize::from(cluster.usage(1).await.tiles == 1);
    cluster.servers[lost].process.kill().await;
    cluster.servers[lost].process.start().await;
    cluster.wait_until_up(lost).await;
    invert(&files);
    fails(push(&cluster, &[], &files).await, "exists already");
    invert(&files);
    succeeds(push(&cluster, &[], &files).await);
    assert!(succeeds(fetch(&cluster, &["--partition", "1"]).await) == expected(0..8, 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_writer_that_leaves_its_plan_cannot_store_other_bytes_under_a_taken_name() {
    let scene = Scene::new(Shape::servers(2)).await;
    let job = scene.written(ONE_MAP, 1).await;
    let [holder, fallback] = scene.choices(&job, 0)[..] else {
        panic!("two choices")
    };
    scene.cluster.tell("cordon", holder).await;
    let other = with_other_bytes(&scene, &job).await;
    assert_refused(other.write(0).await, "other content");
    assert_eq!(scene.cluster.usage(fallback).await.put_bytes, 0);
    job.assert_exact().await;
    scene.finish().await;
}

/// Two servers that hold different bytes under the same names. The job of each is at its place.
async fn two_contents(scene: &mut Scene) -> [Job; 2] {
    let first = scene.written(ONE_MAP, 1).await;
    let holder = scene.choices(&first, 0)[0];
    scene.server(holder).stop().await;
    let second = with_other_bytes(scene, &first).await.write_all().await;
    scene.server(holder).start().await;
    scene.cluster.wait_until_up(holder).await;
    let mut jobs = [first, second];
    jobs.rotate_left(holder);
    jobs
}

#[tokio::test(flavor = "multi_thread")]
async fn where_two_contents_exist_each_map_output_reads_its_own_or_fails() {
    let mut scene = Scene::new(Shape::servers(2)).await;
    let mut jobs = two_contents(&mut scene).await;
    for job in &mut jobs {
        job.outputs = vec![MapOutput::from_bytes(&job.outputs[0].to_bytes()).unwrap()];
        job.assert_exact().await;
    }
    scene.server(0).kill().await;
    let error = jobs[0].read().await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Recompute, "{error}");
    assert!(error.to_string().contains("other content"), "{error}");
    jobs[1].assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_drain_does_not_take_other_bytes_under_the_same_name_for_a_copy() {
    let mut scene = Scene::new(Shape::servers(2)).await;
    let jobs = two_contents(&mut scene).await;
    let id = scene.cluster.servers[0].id.to_string();
    scene
        .cluster
        .faro("drain", &["--deadline", "1s", &id])
        .await;
    wait_until("the drain is stuck, or has ended", async || {
        let description = scene.cluster.describe(0).await;
        assert_ne!(description.info.unwrap().state(), ServerState::Drained);
        let drain = description.drain.unwrap_or_default();
        drain.obstacle.contains("other content")
    })
    .await;

    scene.cluster.add_server(&[]).await;
    scene.cluster.tell("drain", 0).await;
    scene.server(0).stop().await;
    for job in &jobs {
        job.assert_exact().await;
    }
    scene.finish().await;
}

/// Pushes to server 0, and removes that with `flags` while the server is away. Then the master
/// restarts, so that only server 1 knows of the removal.
async fn remove_behind_its_back(flags: &[&str]) -> (Cluster, Vec<String>) {
    let mut cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let files = spark_files(cluster.folder(), 2);
    succeeds(push(&cluster, &[], &files).await);
    cluster.add_server(&[]).await;
    cluster.servers[0].process.stop().await;
    let removal = [&["--app", "../a b"], flags].concat();
    succeeds(cluster.faro("remove", &removal).await);
    cluster.masters[0].kill().await;
    cluster.masters[0].start().await;
    cluster.wait_until_up(1).await;
    (cluster, files)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removed_apps_bytes_do_not_come_back_under_a_reused_id() {
    let (mut cluster, files) = remove_behind_its_back(&[]).await;
    invert(&files);
    succeeds(push(&cluster, &[], &files).await);
    cluster.servers[0].process.start().await;
    cluster.wait_until_up(0).await;
    cluster.tell("drain", 1).await;
    cluster.servers[1].process.stop().await;
    // The removal must not be carried out a second time, on the new app's data.
    cluster.servers[0].process.stop().await;
    cluster.servers[0].process.start().await;
    cluster.wait_until_up(0).await;
    let fetched = succeeds(fetch(&cluster, &["--partition", "1"]).await);
    assert!(fetched == inverted(expected(0..2, 1)));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removal_reaches_a_server_that_was_away_though_the_master_has_restarted() {
    let (mut cluster, _) = remove_behind_its_back(&[]).await;
    cluster.servers[0].process.start().await;
    cluster.assert_idle().await;
    fails(fetch(&cluster, &["--partition", "1"]).await, "is unknown");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_shuffles_removal_reaches_it_too_with_no_driver_to_repeat_it() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let (removed, kept) = (scene.written(SMALL, 1).await, scene.written(SMALL, 1).await);
    scene.cluster.add_server(&[]).await;
    scene.server(0).stop().await;
    let shuffle = removed.handle.shuffle();
    scene.app.remove_shuffle(shuffle, u64::MAX).await.unwrap();
    drop(scene.switch_to("another app").await);
    scene.cluster.masters[0].kill().await;
    scene.cluster.masters[0].start().await;
    scene.server(0).start().await;
    wait_until("it has caught up", async || {
        scene.cluster.usage(0).await.tiles == 1
    })
    .await;
    let error = removed.read().await.unwrap_err();
    assert_eq!(error.absence(), Some(Absence::Removed));
    kept.assert_exact().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn fetch_fails_when_nobody_remembers_which_of_two_pushes_was_removed() {
    let (mut cluster, files) = remove_behind_its_back(&[]).await;
    cluster.servers[1].process.stop().await;
    cluster.masters[0].kill().await;
    cluster.masters[0].start().await;
    cluster.servers[1].process.start().await;
    invert(&files);
    succeeds(push(&cluster, &[], &files).await);
    cluster.servers[0].process.start().await;
    cluster.wait_until_up(0).await;
    fails(fetch(&cluster, &["--partition", "1"]).await, "two contents");
    // Nor does the old content count as the only one once the new has gone. A change of state
    // makes a server report its tiles at once.
    cluster.tell("cordon", 1).await;
    cluster.servers[1].process.kill().await;
    let silent = &cluster.servers[1].address;
    fails(fetch(&cluster, &["--partition", "1"]).await, silent);

    cluster.servers[1].process.start().await;
    cluster.wait_until_up(1).await;
    let shuffle = ["--app", "../a b", "--shuffle", "1"];
    succeeds(cluster.faro("remove", &shuffle).await);
    fails(fetch(&cluster, &["--partition", "1"]).await, "was removed");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removal_that_arrives_late_spares_what_was_written_under_the_id_since() {
    let mut cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let files = spark_files(cluster.folder(), 2);
    succeeds(push(&cluster, &[], &files).await);
    cluster.add_server(&[]).await;
    cluster.servers[0].process.stop().await;
    succeeds(cluster.faro("remove", &["--app", "../a b"]).await);
    // The only server that knows of the removal sleeps through all that follows.
    cluster.servers[1].process.signal(Signal::STOP);
    cluster.masters[0].kill().await;
    cluster.masters[0].start().await;
    cluster.servers[0].process.start().await;
    cluster.wait_until_up(0).await;
    let shuffle = ["--app", "../a b", "--shuffle", "2"];
    let files: Vec<_> = files.iter().map(String::as_str).collect();
    succeeds(cluster.faro("push", &[&shuffle, &files[..]].concat()).await);
    cluster.servers[0].process.stop().await;
    cluster.servers[0].process.start().await;

    cluster.servers[1].process.signal(Signal::CONT);
    wait_until("the removal has arrived", async || {
        cluster.servers[0]
            .process
            .log()
            .contains("a missed removal")
    })
    .await;
    let partition = [&shuffle[..], &["--partition", "1"]].concat();
    assert!(succeeds(cluster.faro("fetch", &partition).await) == expected(0..2, 1));
}
