//! SIGTERM loses nothing that was acknowledged, whatever has run short.

use std::time::Duration;

use faro_chaos::raw::Raw;
use faro_proto::wire::handshake::Versions;
use faro_proto::wire::pb::reply;
use futures::{StreamExt, TryStreamExt, stream};
use rustix::process::{Pid, Resource, Rlimit, prlimit};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::fixture::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_server_at_its_disk_limit_or_its_reserve_keeps_all_through_a_stop() {
    for flags in [["--disk-limit", "32m"], ["--disk-reserve", "1000TiB"]] {
        let shape = Shape {
            flags: flags.into(),
            ..Shape::servers(1)
        };
        let mut scene = Scene::new(shape).await;
        let size = Size {
            maps: 100,
            partitions: 8,
            total_bytes: 100 * MIB,
        };
        let mut job = scene.planned(size, 1).await;
        let mut impatient = scene.cluster.config();
        impatient.network_timeout = Duration::from_secs(2);
        job.client = Client::new(impatient).unwrap();
        let mut map = 0;
        while let Ok(output) = job.write(map).await {
            job.outputs.push(output);
            map += 1;
        }
        scene.server(0).stop().await;
        scene.server(0).start().await;
        job.client = scene.cluster.client();
        job.assert_exact().await;
    }
}

/// Shuffles of about 200 bytes, as a streaming job leaves them.
pub async fn write_tiny_shuffles(scene: &Scene, count: usize) -> Vec<Job> {
    let size = Size {
        maps: 1,
        partitions: 1,
        total_bytes: 200,
    };
    let writes = stream::iter(0..count).map(|_| scene.written(size, 1));
    writes.buffered(16).collect().await
}

pub async fn assert_all_exact(jobs: &[Job]) {
    let reads = stream::iter(jobs).map(Job::read).buffered(16);
    let sizes: Vec<_> = reads.try_collect().await.unwrap();
    assert!(sizes.iter().sum::<usize>() > 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stop_keeps_thousands_of_tiny_shuffles_in_a_handful_of_files() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let jobs = write_tiny_shuffles(&scene, 3000).await;
    scene.server(0).stop().await;
    let server = &scene.cluster.servers[0];
    assert!(server.files().len() <= 4, "{} files", server.files().len());
    let mut verify = tokio::process::Command::new(FARO);
    let verified = verify.args(["inspect", "--verify"]).arg(&server.dir);
    assert!(verified.output().await.unwrap().status.success());

    // What the stop has kept is on the disk, so a later crash does not lose it.
    scene.server(0).start().await;
    scene.app.remove_shuffle(ShuffleId(0), 0).await.unwrap();
    scene.server(0).kill().await;
    scene.server(0).start().await;
    assert_all_exact(&jobs[1..]).await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn connections_leave_the_store_its_file_descriptors() {
    const LIMIT: u64 = 200;
    let mut scene = Scene::new(Shape::servers(1)).await;
    let job = scene.written(SMALL, 1).await;
    let pid = Pid::from_raw(scene.server(0).pid().unwrap() as i32);
    let limit = Rlimit {
        current: Some(LIMIT),
        maximum: Some(LIMIT),
    };
    prlimit(pid, Resource::Nofile, limit).unwrap();

    let (address, mut held) = (&scene.cluster.servers[0].address, Vec::new());
    let refusal = loop {
        let greeting = timeout(DEADLINE / 10, Raw::greet(address, Versions::OURS));
        match greeting.await.expect("the server has no descriptor left") {
            (_, reply::Kind::Failure(failure)) => break failure.message,
            (raw, _) => held.push(raw.0),
        }
    };
    assert!(refusal.contains("200 open files"), "{refusal}");
    for _ in 0..LIMIT {
        held.push(TcpStream::connect(address).await.unwrap());
    }
    scene.server(0).stop().await;
    scene.server(0).start().await;
    job.assert_exact().await;
    scene.finish().await;
}
