//! Restarts lose only what their storage level allows, and planned ones nothing.

use std::time::Duration;

use faro_proto::wire::pb::ServerState;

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

async fn wait_for_a_server_that_stays_away(away: Duration) {
    let mut scene = Scene::new(Shape::servers(2)).await;
    let job = scene.written(SMALL, 1).await;
    scene.server(0).stop().await;
    assert_eq!(scene.cluster.state(0).await, ServerState::Restarting);
    assert!(job.missing_maps().await.is_empty());
    let come_back = async {
        outlast(away).await;
        scene.server(0).start().await;
    };
    tokio::join!(job.assert_exact(), come_back);
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_waits_for_a_restart_without_using_up_its_retries() {
    wait_for_a_server_that_stays_away(Duration::from_secs(6)).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "slow"]
async fn a_reader_waits_90_seconds_for_a_restart() {
    wait_for_a_server_that_stays_away(Duration::from_secs(90)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_gives_up_on_a_restart_after_the_network_timeout() {
    let mut scene = Scene::with(Shape::servers(1), HOUR, |config| {
        config.network_timeout = Duration::from_secs(3)
    })
    .await;
    let job = scene.written(SMALL, 1).await;
    scene.server(0).stop().await;
    assert_eq!(job.read().await.unwrap_err().absence(), Some(Absence::Lost));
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

#[tokio::test(flavor = "multi_thread")]
async fn draining_and_replacing_every_server_under_a_job_loses_nothing() {
    let mut scene = Scene::new(Shape::servers(3)).await;
    let replicated = scene
        .plan(SMALL, StorageLevel::DiskOnly, 2)
        .await
        .write_all()
        .await;
    scene
        .client
        .put_named_block(
            scene.app.id(),
            "kept",
            b"named",
            &NamedBlockOptions::default(),
        )
        .await
        .unwrap();
    let mut job = scene
        .planned(
            Size {
                maps: 12,
                partitions: 300,
                total_bytes: 150 * MIB,
            },
            1,
        )
        .await;
    for server in 0..3 {
        scene.cluster.add_server(&[]).await;
        let work = async {
            for map in (0..4).map(|map| map + 4 * server as u32) {
                job.outputs.push(job.write(map).await.unwrap());
            }
            job.assert_exact().await;
        };
        let replace = async {
            scene.cluster.tell("drain", server).await;
            assert_eq!(scene.cluster.state(server).await, ServerState::Drained);
            scene.server(server).kill().await;
        };
        tokio::join!(work, replace);
    }
    job.assert_exact().await;
    assert!(job.missing_maps().await.is_empty());
    assert_eq!(
        scene
            .client
            .get_named_block(scene.app.id(), "kept")
            .await
            .unwrap(),
        "named"
    );
    scene.server(3).kill().await;
    replicated.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_drain_with_nowhere_to_go_says_so_at_its_deadline() {
    let scene = Scene::new(Shape::servers(1)).await;
    let job = scene.written(SMALL, 1).await;
    wait_until("the drain names its obstacle", async || {
        let output = scene
            .cluster
            .faro(
                "drain",
                &["--deadline", "1s", &scene.cluster.servers[0].id.to_string()],
            )
            .await;
        assert!(!output.status.success());
        String::from_utf8(output.stderr)
            .unwrap()
            .contains("no other server takes writes")
    })
    .await;
    job.assert_exact().await;
    scene.cluster.tell("uncordon", 0).await;
    job.write_all().await.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cordoned_server_serves_reads_and_takes_no_writes() {
    let scene = Scene::new(Shape::servers(2)).await;
    let (before, planned) = (scene.written(SMALL, 1).await, scene.planned(SMALL, 1).await);
    scene.cluster.tell("cordon", 0).await;
    assert_eq!(scene.cluster.state(0).await, ServerState::Cordoned);
    let stored = scene.cluster.usage(0).await.put_bytes;
    planned.write_all().await.assert_exact().await;
    before.assert_exact().await;
    assert_eq!(scene.cluster.usage(0).await.put_bytes, stored);
    scene.cluster.tell("uncordon", 0).await;
    scene.written(SMALL, 2).await;
    assert!(scene.cluster.usage(0).await.put_bytes > stored);
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_drain_gets_past_an_attempt_that_is_partly_lost_and_says_so() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let mut job = scene.plan(SMALL, StorageLevel::MemoryOnly, 1).await;
    let mut too_large = job.client.writer(&job.handle, job.attempt(0), &streaming());
    for _ in 0..40 {
        too_large.write(0, &vec![7; MIB]).await.unwrap();
    }
    assert_eq!(
        too_large.finish().await.unwrap_err().kind(),
        ErrorKind::Retry
    );
    job.outputs.push(job.write(1).await.unwrap());

    scene.cluster.add_server(&[]).await;
    let id = scene.cluster.servers[0].id.to_string();
    let output = scene.cluster.faro("drain", &[&id]).await;
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.success() && said.contains("left behind"),
        "{said}"
    );
    scene.server(0).kill().await;
    job.assert_exact().await;
    scene.finish().await;
}
