//! Absent or damaged data is never taken as valid.

use std::path::PathBuf;

use crate::fixture::*;

const TINY: Size = Size {
    maps: 2,
    partitions: 3,
    total_bytes: 120,
};

/// Stops a server, and returns its segments' files with their content.
async fn segments(scene: &mut Scene, server: usize) -> Vec<(PathBuf, Vec<u8>)> {
    scene.server(server).stop().await;
    let mut files = scene.cluster.servers[server].files();
    files.retain(|path| {
        path.extension()
            .is_some_and(|role| role == "data" || role == "index")
    });
    files
        .into_iter()
        .map(|path| (path.clone(), std::fs::read(path).unwrap()))
        .collect()
}

/// Restarts the first server of `job` once for each byte of its segment, with that byte flipped.
/// Returns how many reads failed.
async fn flip_each_byte(scene: &mut Scene, job: &Job) -> usize {
    let server = scene.choices(job, 0)[0];
    let files = segments(scene, server).await;
    assert_eq!(files.len(), 2);
    let mut failures = 0;
    for (path, bytes) in &files {
        // Long runs of zeros are padding for direct I/O; their ends stand for them.
        let is_padding = |at: usize| {
            at >= 8
                && bytes
                    .get(at - 8..at + 8)
                    .is_some_and(|around| around == [0; 16])
        };
        for at in (0..bytes.len()).filter(|&at| !is_padding(at)) {
            for stale in scene.cluster.servers[server]
                .files()
                .iter()
                .filter(|path| path.extension().is_some_and(|end| end == "damaged"))
            {
                std::fs::remove_file(stale).unwrap();
            }
            files
                .iter()
                .for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
            let mut damaged = bytes.clone();
            damaged[at] ^= 0x04;
            std::fs::write(path, damaged).unwrap();
            scene.server(server).start().await;
            // A new client, which has no reason yet to avoid this server.
            let client = scene.cluster.client();
            if let Err(error) = job
                .model
                .read(&client, &job.handle, &job.outputs, job.all())
                .await
            {
                assert_eq!(
                    error.kind(),
                    ErrorKind::Recompute,
                    "{path:?} at {at}: {error}"
                );
                failures += 1;
            }
            scene.server(server).kill().await;
        }
    }
    failures
}

#[tokio::test(flavor = "multi_thread")]
async fn each_flipped_byte_of_a_block_or_its_index_is_a_fetch_failure() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let job = scene.written(TINY, 1).await;
    assert!(flip_each_byte(&mut scene, &job).await as u64 > job.stored_bytes());
}

#[tokio::test(flavor = "multi_thread")]
async fn each_flipped_byte_is_read_from_the_other_replica() {
    let mut scene = Scene::new(Shape {
        flags: vec!["--repair-rate", "0"],
        ..Shape::servers(2)
    })
    .await;
    let job = scene.written(TINY, 2).await;
    assert_eq!(flip_each_byte(&mut scene, &job).await, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_byte_that_the_network_flips_is_fetched_again() {
    let scene = Scene::new(Shape::proxied(1)).await;
    let job = scene.written(SMALL, 1).await;
    for after in [0, 5, 9, 14, 300, 100 * KIB] {
        scene.proxy(0).arm(Flow::Replies, Fault::Flip, after);
        job.assert_exact().await;
        assert!(scene.proxy(0).has_fired());
    }
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_changes_replica_in_mid_stream() {
    let mut scene = Scene::with(Shape::servers(2), HOUR, |config| {
        config.max_bytes_in_flight = 2 * MIB
    })
    .await;
    // Another shuffle crowds one server only, so the two flush at different points.
    scene
        .written(
            Size {
                maps: 1,
                partitions: 16,
                total_bytes: 20 * MIB,
            },
            1,
        )
        .await;
    let mut job = scene
        .planned(
            Size {
                maps: 5,
                partitions: 40,
                total_bytes: 80 * MIB,
            },
            2,
        )
        .await;
    let outputs = futures::future::join_all((0..job.maps).map(|map| job.write(map))).await;
    job.outputs = outputs.into_iter().map(Result::unwrap).collect();
    let (first, mut blocks) = (scene.choices(&job, 0)[0], 0);
    let kill_on_the_way = async || {
        blocks += 1;
        if blocks == 50 {
            scene.server(first).kill().await;
        }
    };
    job.read_while(kill_on_the_way).await.unwrap();
    assert!(blocks > 100);
    scene.finish().await;
}
