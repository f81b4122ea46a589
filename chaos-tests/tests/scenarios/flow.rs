//! How much is in flight, in memory and on the wire.

use std::time::Duration;

use futures::future::join_all;

use crate::fixture::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_consumer_never_has_more_than_the_bound_in_flight() {
    const BOUND: usize = 9 * MIB;
    let scene = Scene::with(Shape::proxied(2), HOUR, |config| {
        config.max_bytes_in_flight = BOUND
    })
    .await;
    let job = scene
        .written(
            Size {
                maps: 8,
                partitions: 32,
                total_bytes: 64 * MIB,
            },
            1,
        )
        .await;
    let fetched = || scene.proxy(0).passed(Flow::Replies) + scene.proxy(1).passed(Flow::Replies);
    let before = fetched();
    let mut reader = job
        .model
        .reader(&job.client, &job.handle, &job.outputs, job.all());
    wait_until("the reader has fetched ahead", async || {
        fetched() - before > BOUND / 2
    })
    .await;
    let mut consumed = 0;
    while let Some(block) = reader.next_block().await.unwrap() {
        consumed += block.stored_len();
        outlast(Duration::from_millis(5)).await;
        // The proxies count frame headers too.
        assert!(fetched() - before - consumed <= BOUND + 16 * KIB);
        assert!(job.client.memory_in_use() <= BOUND);
    }
    assert_eq!(consumed as u64, job.stored_bytes());
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn eviction_takes_the_least_recently_used_tile_first() {
    let scene = Scene::new(Shape {
        memory: "64MiB",
        ..Shape::servers(1)
    })
    .await;
    let size = Size {
        maps: 2,
        partitions: 64,
        total_bytes: 16 * MIB,
    };
    let (older, newer) = (scene.written(size, 1).await, scene.written(size, 1).await);
    assert_eq!(scene.cluster.usage(0).await.evicted_bytes, 0);
    older.assert_exact().await;
    while scene.cluster.usage(0).await.evicted_bytes == 0 {
        scene
            .written(
                Size {
                    total_bytes: MIB,
                    ..size
                },
                1,
            )
            .await;
    }
    older.assert_exact().await;
    assert_eq!(scene.cluster.usage(0).await.disk_read_bytes, 0);
    newer.assert_exact().await;
    assert!(scene.cluster.usage(0).await.disk_read_bytes > 0);
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn many_wide_writers_with_very_little_memory_all_finish() {
    let scene = Scene::with(Shape::servers(2), HOUR, |config| config.memory_bytes = MIB).await;
    let mut job = scene
        .planned(
            Size {
                maps: 12,
                partitions: 5000,
                total_bytes: 48 * MIB,
            },
            1,
        )
        .await;
    let outputs = join_all((0..job.maps).map(|map| job.write(map))).await;
    job.outputs = outputs.into_iter().map(Result::unwrap).collect();
    job.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hot_partition_read_as_50_map_ranges_is_served_once() {
    let scene = Scene::new(Shape::proxied(1)).await;
    let job = scene
        .written(
            Size {
                maps: 100,
                partitions: 2,
                total_bytes: 96 * MIB,
            },
            1,
        )
        .await;
    let before = scene.proxy(0).passed(Flow::Replies);
    for outputs in job.outputs.chunks(2) {
        job.model
            .read(&job.client, &job.handle, outputs, 1..2)
            .await
            .unwrap();
    }
    let partition: u64 = job.outputs.iter().map(|output| output.sizes()[1]).sum();
    let usage = scene.cluster.usage(0).await;
    assert!(usage.disk_read_bytes > 0);
    assert_eq!(usage.disk_read_bytes + usage.memory_read_bytes, partition);
    assert!((scene.proxy(0).passed(Flow::Replies) - before) as u64 <= partition + partition / 100);
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn thousands_of_reducers_share_a_few_connections() {
    let scene = Scene::new(Shape::servers(2)).await;
    let job = scene
        .written(
            Size {
                maps: 8,
                partitions: 3000,
                total_bytes: 2 * MIB,
            },
            1,
        )
        .await;
    let reads = job.all().map(|partition| {
        job.model.read(
            &job.client,
            &job.handle,
            &job.outputs,
            partition..partition + 1,
        )
    });
    let total: usize = within_deadline("the reads", join_all(reads))
        .await
        .into_iter()
        .map(Result::unwrap)
        .sum();
    assert_eq!(total, job.read().await.unwrap());
    assert!(scene.cluster.total(|usage| usage.connections).await <= 2 * 4);
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn dropping_a_writer_or_a_reader_returns_its_memory() {
    let scene = Scene::new(Shape::servers(1)).await;
    let job = scene.written(ONE_LARGE_MAP, 1).await;
    let mut reader = job
        .model
        .reader(&job.client, &job.handle, &job.outputs, job.all());
    reader.next_block().await.unwrap();
    let writer = job.write_first_half().await;
    assert!(job.client.memory_in_use() > 0);
    drop((reader, writer));
    wait_until("the memory is back", async || {
        job.client.memory_in_use() == 0
    })
    .await;
    job.assert_exact().await;
    scene.finish().await;
}
