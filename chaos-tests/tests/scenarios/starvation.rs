//! No client, and no full disk, can wedge a server.

use faro_chaos::raw::{Raw, encode, offer, offer_within, tile};
use faro_proto::wire::pb::{self, reply, request};
use tokio::io::AsyncWriteExt;

use crate::fixture::*;

const BUDGET: u64 = 32 << 20;

/// Opens connections that each send half of a slice, until the server grants no more.
async fn exhaust(scene: &Scene, server: usize, job: &Job) -> Vec<Raw> {
    let mut stalled = Vec::new();
    loop {
        let mut raw = Raw::connect(&scene.cluster.servers[server].address).await;
        // An app's first offer also waits for its lease to reach the disk.
        let patience_ms = if stalled.len() < 8 { 60_000 } else { 200 };
        raw.send(1, offer_within(patience_ms, job, stalled.len() as u64, 1))
            .await;
        if !matches!(raw.reply().await, reply::Kind::Grant(_)) {
            assert!(stalled.len() >= 8);
            return stalled;
        }
        raw.0
            .write_all(&encode(1, request::Kind::Data(pb::Empty {}), MIB).await[..MIB / 2])
            .await
            .unwrap();
        stalled.push(raw);
        let usage = scene.cluster.usage(server).await;
        assert!(usage.memory_stored_bytes + usage.memory_work_bytes <= BUDGET);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn half_sent_slices_stay_within_the_budget_and_service_resumes_unaided() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let job = scene.planned(ONE_LARGE_MAP, 1).await;
    let mut stalled = exhaust(&scene, 0, &job).await;
    job.write_all().await.assert_exact().await;
    assert!(
        stalled
            .swap_remove(0)
            .last_words()
            .await
            .contains("took too long")
    );
    assert!(
        Footprint::of(scene.server(0).pid().unwrap()).peak_resident_bytes
            <= BUDGET + BUDGET / 10 + (64 << 20)
    );
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn large_offers_whose_data_is_late_stay_within_the_budget() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let job = scene.planned(ONE_LARGE_MAP, 1).await;
    let mut kind = offer(&job, 0, 0);
    if let request::Kind::Offer(offer) = &mut kind {
        offer.index = vec![1; 7 * MIB];
        offer.slice.as_mut().unwrap().bytes = 100;
    }
    let frame = encode(1, kind, 100).await;
    let (all_but_last, last) = frame.split_at(frame.len() - 1);
    let mut waiting = Vec::new();
    for _ in 0..24 {
        let mut raw = Raw::connect(&scene.cluster.servers[0].address).await;
        raw.0.write_all(all_but_last).await.unwrap();
        waiting.push(raw);
    }
    for mut raw in waiting {
        raw.0.write_all(last).await.unwrap();
        assert!(matches!(raw.reply().await, reply::Kind::Failure(_)));
    }
    let peak = Footprint::of(scene.server(0).pid().unwrap()).peak_resident_bytes;
    assert!(peak <= BUDGET + BUDGET / 10 + (64 << 20), "{peak}");
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn reserving_and_disconnecting_thousands_of_times_returns_the_whole_budget() {
    let scene = Scene::new(Shape::servers(1)).await;
    let job = scene.planned(SMALL, 1).await;
    for round in 0..3000 {
        let mut raw = Raw::connect(&scene.cluster.servers[0].address).await;
        raw.send(1, offer(&job, round, 4)).await;
        if round % 2 == 0 {
            raw.reply().await;
        }
    }
    wait_until("all is back", async || {
        let usage = scene.cluster.usage(0).await;
        usage.connections + usage.memory_work_bytes == 0
    })
    .await;
    job.write_all().await.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn fetches_that_hang_on_a_disk_do_not_hold_up_the_rest_of_their_connection() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let on_disk = scene.written(SMALL, 1).await;
    scene.server(0).stop().await;
    scene.server(0).start().await;
    let in_memory = scene.written(SMALL, 1).await;
    let server = &scene.cluster.servers[0];
    let mut raw = Raw::connect(&server.address).await;
    // Opening a pipe that has no writer never returns.
    let pipe = scene.cluster.folder().join("pipe");
    rustix::fs::mkfifoat(rustix::fs::CWD, &pipe, rustix::fs::Mode::RUSR).unwrap();
    let is_data = |path: &std::path::PathBuf| path.extension().is_some_and(|end| end == "data");
    std::fs::rename(pipe, server.files().into_iter().find(is_data).unwrap()).unwrap();
    let jobs = [&on_disk; 4].into_iter().chain([&in_memory]);
    for (id, job) in (1..).zip(jobs) {
        let attempts = Vec::from_iter(job.outputs.iter().map(MapOutput::attempt));
        let fetch = pb::Fetch {
            tile: Some(tile(job)),
            attempts: Some(pb::Attempts::pack(&attempts)),
            end_partition: SMALL.partitions,
            ..Default::default()
        };
        raw.send(id, request::Kind::Fetch(fetch)).await;
    }
    let first = raw.reply().await;
    assert!(matches!(first, reply::Kind::Page(_)), "{first:?}");
}

/// A small file system of its own, unmounted when dropped.
struct Volume(std::path::PathBuf);

impl Drop for Volume {
    fn drop(&mut self) {
        let _ = std::process::Command::new("umount")
            .arg("--lazy")
            .arg(&self.0)
            .status();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn when_something_fills_the_volume_reads_go_on_and_writes_move_and_then_resume() {
    if !has_root("when_something_fills_the_volume_reads_go_on_and_writes_move_and_then_resume") {
        return;
    }
    let mut scene = Scene::new(Shape::servers(1)).await;
    // A plan would give a much roomier server nearly all.
    scene.cluster.tell("cordon", 0).await;
    let volume = Volume(scene.cluster.folder().join("volume"));
    std::fs::create_dir(&volume.0).unwrap();
    assert!(
        std::process::Command::new("mount")
            .args(["-t", "tmpfs", "-o", "size=200m", "tmpfs"])
            .arg(&volume.0)
            .status()
            .unwrap()
            .success()
    );
    let small = scene
        .cluster
        .add_server_in(volume.0.join("data"), &[])
        .await;
    let size = Size {
        maps: 16,
        partitions: 16,
        total_bytes: 100 * MIB,
    };
    let job = scene.planned(size, 1).await;
    scene.cluster.tell("uncordon", 0).await;
    let fill = async {
        wait_until("it evicts", async || {
            scene.cluster.usage(small).await.segments > 0
        })
        .await;
        std::fs::write(volume.0.join("filler"), vec![1; 200 * MIB]).unwrap_err();
    };
    let (job, ()) = tokio::join!(job.write_all(), fill);
    wait_until("the disk is reported", async || {
        scene.cluster.usage(small).await.disks[0].state == "full"
    })
    .await;
    job.assert_exact().await;

    std::fs::remove_file(volume.0.join("filler")).unwrap();
    wait_until("the disk is back", async || {
        scene.cluster.usage(small).await.disks[0].state == "ok"
    })
    .await;
    let evicted = scene.cluster.usage(small).await.evicted_bytes;
    scene.written(ONE_LARGE_MAP, 2).await.assert_exact().await;
    assert!(scene.cluster.usage(small).await.evicted_bytes > evicted);
    job.assert_exact().await;
    drop(volume);
    scene.finish().await;
}
