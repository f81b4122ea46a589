//! Restarts lose only what their storage level allows, and planned ones nothing.

use crate::fixture::*;

const LEVELS: [StorageLevel; 3] = [
    StorageLevel::MemoryAndDisk,
    StorageLevel::DiskOnly,
    StorageLevel::MemoryOnly,
];

/// For each level, whether a shuffle and a named block are readable after a restart.
async fn survivors(planned: bool) -> Vec<bool> {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let mut jobs = Vec::new();
    for level in LEVELS {
        jobs.push(scene.plan(SMALL, level, 1).await.write_all().await);
        let mut options = NamedBlockOptions::default();
        options.level = level;
        scene
            .client
            .put_named_block(scene.app.id(), &level.to_string(), b"named", &options)
            .await
            .unwrap();
    }
    if planned {
        scene.server(0).stop().await
    } else {
        scene.server(0).kill().await
    }
    scene.server(0).start().await;
    let mut survived = Vec::new();
    for job in &jobs {
        let named = scene
            .client
            .get_named_block(scene.app.id(), &job.handle.level().to_string())
            .await;
        let kinds = [
            job.read().await.map(drop),
            named.map(|bytes| assert_eq!(bytes, "named")),
        ]
        .map(|read| read.map_err(|error| error.kind()));
        assert!(
            kinds == [Ok(()); 2] || kinds == [Err(ErrorKind::Recompute); 2],
            "{kinds:?}"
        );
        survived.push(kinds[0].is_ok());
    }
    scene.finish().await;
    survived
}

#[tokio::test(flavor = "multi_thread")]
async fn a_planned_stop_loses_only_what_is_memory_only() {
    assert_eq!(survivors(true).await, [true, true, false]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_crash_keeps_what_is_disk_only_and_reports_the_rest_lost() {
    assert_eq!(survivors(false).await, [false, true, false]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rolling_restart_fails_no_write_and_no_read() {
    let mut scene = Scene::with(Shape::servers(3), HOUR, |config| {
        (config.retries, config.max_bytes_in_flight) = (0, MIB)
    })
    .await;
    let mut job = scene
        .planned(
            Size {
                maps: 12,
                partitions: 24,
                total_bytes: 120 * MIB,
            },
            1,
        )
        .await;
    for map in 0..job.maps {
        let server = scene.choices(&job, map)[0];
        let restart = async {
            scene.server(server).stop().await;
            scene.server(server).start().await;
        };
        let (output, ()) = tokio::join!(job.write(map), restart);
        job.outputs.push(output.unwrap());
    }
    let mut blocks = 0;
    let restart_on_the_way = async || {
        blocks += 1;
        if blocks % 25 == 0 {
            scene.server(blocks % 3).stop().await;
            scene.server(blocks % 3).start().await;
        }
    };
    job.read_while(restart_on_the_way).await.unwrap();
    assert!(blocks >= 75);
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_keeps_its_id_and_is_found_at_a_new_address() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let job = scene.written(SMALL, 1).await;
    scene.server(0).stop().await;
    let moved = scene
        .cluster
        .add_server_in(scene.cluster.servers[0].dir.clone(), &[])
        .await;
    assert_eq!(scene.cluster.servers[moved].id, scene.cluster.servers[0].id);
    job.assert_exact().await;
    job.write_all().await.assert_exact().await;
    scene.finish().await;
}
