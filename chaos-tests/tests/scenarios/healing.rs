//! Damage that a reader meets is reported, counted, and replaced from another replica.

use crate::fixture::*;

const ONE_SLICE: Size = Size {
    maps: 1,
    partitions: 8,
    total_bytes: 800 * KIB,
};

/// Flips a byte of the server's one segment, at `tenths` of its length. The server restarts.
async fn damage(scene: &mut Scene, server: usize, tenths: usize) {
    scene.server(server).stop().await;
    let mut files = scene.cluster.servers[server].files();
    files.retain(|path| path.extension().is_some_and(|role| role == "data"));
    let [file] = &files[..] else {
        panic!("{files:?}")
    };
    let mut bytes = std::fs::read(file).unwrap();
    let at = bytes.len() * tenths / 10;
    bytes[at] ^= 1;
    std::fs::write(file, bytes).unwrap();
    scene.server(server).start().await;
    scene.cluster.wait_until_up(server).await;
}

async fn count(scene: &Scene, server: usize, metric: &str) -> u64 {
    let (_, page) = http_get(&scene.cluster.servers[server].address, "/metrics", "").await;
    let prefix = format!("faro_{metric}_blocks_total ");
    let value = page.lines().find_map(|line| line.strip_prefix(&prefix));
    value.expect("the metric exists").parse().unwrap()
}

async fn until_counted(scene: &Scene, server: usize, metric: &str) {
    wait_until(metric, async || count(scene, server, metric).await == 1).await;
}

/// Shows that the server alone has all of the job, also after a restart.
async fn assert_whole_on(scene: &mut Scene, server: usize, job: &Job) {
    scene.server(1 - server).kill().await;
    job.assert_exact().await;
    scene.server(server).stop().await;
    scene.server(server).start().await;
    job.assert_exact().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_block_on_disk_is_replaced_from_the_other_replica() {
    let mut scene = Scene::new(Shape::servers(2)).await;
    let job = scene.written(Size { maps: 3, ..SMALL }, 2).await;
    let first = scene.choices(&job, 0)[0];
    damage(&mut scene, first, 5).await;
    job.assert_exact().await;
    until_counted(&scene, first, "healed").await;
    assert_eq!(count(&scene, first, "damaged").await, 1);
    assert_whole_on(&mut scene, first, &job).await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn replicas_that_are_both_damaged_in_one_slice_heal_each_other() {
    let mut scene = Scene::new(Shape::servers(2)).await;
    let job = scene.written(ONE_SLICE, 2).await;
    let first = scene.choices(&job, 0)[0];
    damage(&mut scene, first, 1).await;
    damage(&mut scene, 1 - first, 9).await;
    job.assert_exact().await;
    until_counted(&scene, first, "healed").await;
    assert_whole_on(&mut scene, first, &job).await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slice_that_was_damaged_on_its_way_in_is_replaced_in_memory_and_in_the_journal() {
    for level in [
        StorageLevel::MemoryAndDisk,
        StorageLevel::MemoryOnly,
        StorageLevel::DiskOnly,
    ] {
        let mut scene = Scene::new(Shape::proxied(2)).await;
        let size = Size {
            total_bytes: 80 * KIB,
            ..ONE_SLICE
        };
        let job = scene.plan(size, level, 2).await;
        let first = scene.choices(&job, 0)[0];
        scene
            .proxy(first)
            .arm(Flow::Requests, Fault::Flip, 10 * KIB);
        let job = job.write_all().await;
        job.assert_exact().await;
        until_counted(&scene, first, "healed").await;
        scene.server(1 - first).kill().await;
        if level == StorageLevel::DiskOnly {
            scene.server(first).kill().await;
            scene.server(first).start().await;
        }
        job.assert_exact().await;
        scene.finish().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn damage_with_no_replica_is_counted_once_and_the_other_blocks_stay_readable() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let job = scene.written(ONE_SLICE, 1).await;
    damage(&mut scene, 0, 9).await;
    for _ in 0..3 {
        assert_eq!(job.read().await.unwrap_err().kind(), ErrorKind::Recompute);
    }
    until_counted(&scene, 0, "damaged").await;
    let before_it = job.model.read(&job.client, &job.handle, &job.outputs, 0..3);
    assert!(before_it.await.unwrap() > 0);
    assert_eq!(count(&scene, 0, "healed").await, 0);
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn damage_is_healed_once_the_other_replica_is_back() {
    let mut scene = Scene::new(Shape::servers(2)).await;
    let job = scene.plan(ONE_SLICE, StorageLevel::DiskOnly, 2).await;
    let job = job.write_all().await;
    damage(&mut scene, 0, 5).await;
    scene.server(1).kill().await;
    assert_eq!(job.read().await.unwrap_err().kind(), ErrorKind::Recompute);
    until_counted(&scene, 0, "damaged").await;
    scene.server(1).start().await;
    until_counted(&scene, 0, "healed").await;
    assert_whole_on(&mut scene, 0, &job).await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_drain_hands_on_a_damaged_slice_once_it_is_healed() {
    let mut scene = Scene::new(Shape::servers(2)).await;
    let job = scene.written(ONE_SLICE, 2).await;
    damage(&mut scene, 0, 5).await;
    scene.cluster.add_server(&[]).await;
    scene.cluster.tell("drain", 0).await;
    assert_eq!(count(&scene, 0, "damaged").await, 1);
    scene.server(0).kill().await;
    scene.server(1).kill().await;
    job.assert_exact().await;
    scene.finish().await;
}
