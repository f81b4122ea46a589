//! Reading by partition and then by map, which draws on every map group at once.

use crate::fixture::*;

#[tokio::test(flavor = "multi_thread")]
async fn an_ordered_reader_keeps_its_bound_however_many_groups_it_reads() {
    let scene = Scene::new(Shape::servers(8)).await;
    // Blocks that fill a page alone, and blocks of which a page holds many.
    for partitions in [1, 40] {
        let size = Size {
            maps: 32,
            partitions,
            total_bytes: 48 * MIB,
        };
        let mut job = scene.written(size, 1).await;
        assert_eq!(job.handle.groups(), 8);
        for (bound, requests) in [(1, usize::MAX), (3 * MIB, usize::MAX), (3 * MIB, 1)] {
            let mut config = scene.cluster.config();
            (config.max_bytes_in_flight, config.max_requests_in_flight) = (bound, requests);
            job.client = Client::new(config).unwrap();
            let most = bound.max(MIB) + 2 * MIB + KIB;
            let within_bound = async |_, _| {
                let held = job.client.memory_in_use();
                assert!(held <= most, "{held} bytes under a bound of {bound}");
            };
            let read =
                job.model
                    .verify(job.ordered_reader(), &job.outputs, job.all(), within_bound);
            assert!(within_deadline("the read", read).await.unwrap() > 0);
        }
    }
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_ordered_reader_fetches_ahead_from_later_ranges() {
    let scene = Scene::new(Shape::servers(1)).await;
    let size = Size {
        maps: 2,
        partitions: 5000,
        total_bytes: 2 * MIB,
    };
    let job = scene.written(size, 1).await;
    assert_eq!(scene.cluster.usage(0).await.tiles, 3);
    let reader = job.ordered_reader();
    wait_until("all is fetched before any is taken", async || {
        scene.cluster.usage(0).await.memory_read_bytes == job.stored_bytes()
    })
    .await;
    let read = job
        .model
        .verify(reader, &job.outputs, job.all(), async |_, _| ());
    assert!(read.await.unwrap() > 0);
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn readers_that_nobody_reads_stay_within_the_cap_and_hold_up_no_other() {
    const CAP: usize = 8 * MIB;
    let scene = Scene::with(Shape::servers(2), HOUR, |config| config.memory_bytes = CAP).await;
    let size = Size {
        maps: 8,
        partitions: 2,
        total_bytes: 16 * MIB,
    };
    let job = scene.written(size, 1).await;
    let unordered = || {
        job.model
            .reader(&job.client, &job.handle, &job.outputs, job.all())
    };
    let idle: Vec<_> = (0..20)
        .map(|_| (job.ordered_reader(), unordered()))
        .collect();
    job.assert_exact().await;
    let held = job.client.memory_in_use();
    assert!(held <= CAP, "{held} bytes");
    drop(idle);
    scene.finish().await;
}
