//! Neither copies nor requests that wait take more of a server's memory than is theirs.

use faro_chaos::raw::{Raw, offer, offer_within, tile};
use faro_proto::SliceIndex;
use faro_proto::limits::MAX_BODY_BLOCKS;
use faro_proto::wire::pb::{self, failure::Code, reply, request};
use futures::future::join_all;

use crate::fixture::*;

const BUDGET: u64 = 32 << 20;

fn mebibytes(count: usize) -> Size {
    Size {
        maps: count as u32,
        partitions: 8,
        total_bytes: count * MIB,
    }
}

/// The bound must hold however many threads share the work.
async fn one_server_with_many_cores() -> Scene {
    let cores = Some(16);
    Scene::new(Shape {
        cores,
        ..Shape::servers(1)
    })
    .await
}

fn assert_within_the_documented_bound(scene: &mut Scene) {
    let peak = Footprint::of(scene.server(0).pid().unwrap()).peak_resident_bytes;
    println!("the server's peak was {} MiB", peak >> 20);
    assert!(peak <= BUDGET + BUDGET / 10 + (64 << 20), "{peak} bytes");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_drain_pushes_out_no_data_and_says_why_it_cannot_finish() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let written = async |scene: &Scene| {
        let mut job = scene.plan(mebibytes(64), StorageLevel::MemoryOnly, 1).await;
        // Two of these do not fit in one server.
        while job.stored_bytes() < 14 << 20 {
            let output = job.write(job.outputs.len() as u32).await;
            job.outputs.push(output.unwrap());
        }
        job
    };
    let leaving = written(&scene).await;
    scene.cluster.tell("cordon", 0).await;
    let target = scene.cluster.add_server(&[]).await;
    let _first_app = scene.switch_to("bystander").await;
    let bystander = written(&scene).await;

    let id = scene.cluster.servers[0].id.to_string();
    wait_until("the drain names its obstacle", async || {
        let output = scene.cluster.faro("drain", &["--deadline=1s", &id]).await;
        assert_eq!(scene.cluster.usage(target).await.lost_bytes, 0);
        assert!(!output.status.success());
        String::from_utf8_lossy(&output.stderr).contains("only three quarters of memory")
    })
    .await;
    assert!(scene.cluster.usage(0).await.copied_bytes < leaving.stored_bytes());

    scene.cluster.add_server(&[]).await;
    scene.cluster.tell("drain", 0).await;
    scene.server(0).kill().await;
    leaving.assert_exact().await;
    bystander.assert_exact().await;
}

/// Sends `request` 64 times on each of eight connections, and returns all the replies.
async fn crowd(scene: &Scene, request: request::Kind) -> Vec<reply::Kind> {
    let clients = (0..8).map(async |_| {
        let mut raw = Raw::connect(&scene.cluster.servers[0].address).await;
        for id in 1..=64 {
            raw.send(id, request.clone()).await;
        }
        let mut replies = Vec::new();
        for _ in 0..64 {
            replies.push(raw.reply().await);
        }
        replies
    });
    join_all(clients).await.concat()
}

#[tokio::test(flavor = "multi_thread")]
async fn offers_of_many_blocks_stay_within_the_documented_bound() {
    let mut scene = one_server_with_many_cores().await;
    let job = scene.written(mebibytes(40), 1).await;
    let request::Kind::Offer(mut wide) = offer_within(3000, &job, 0, 0) else {
        unreachable!()
    };
    let mut index = SliceIndex::default();
    for block in 0..MAX_BODY_BLOCKS as u32 {
        index.push(200 * block, 128).unwrap();
    }
    wide.index = index.encode();
    wide.slice.as_mut().unwrap().bytes = index.data_bytes() as u32;
    for reply in crowd(&scene, request::Kind::Offer(wide)).await {
        let is_full = matches!(&reply, reply::Kind::Failure(why) if why.code() == Code::Full);
        assert!(
            is_full || matches!(reply, reply::Kind::Grant(_)),
            "{reply:?}"
        );
    }
    assert_within_the_documented_bound(&mut scene);
    let mut raw = Raw::connect(&scene.cluster.servers[0].address).await;
    raw.send(1, offer(&job, 0, 1)).await;
    assert!(matches!(raw.reply().await, reply::Kind::Grant(_)));
}

#[tokio::test(flavor = "multi_thread")]
async fn fetches_of_many_attempts_stay_within_the_documented_bound_and_are_all_served() {
    let mut scene = one_server_with_many_cores().await;
    let job = scene.written(mebibytes(40), 1).await;
    let attempts = (0..30_000).map(|map| Attempt {
        map,
        id: map.into(),
    });
    let fetch = pb::Fetch {
        tile: Some(tile(&job)),
        attempts: Some(pb::Attempts::pack(&Vec::from_iter(attempts))),
        end_partition: 1,
        max_bytes: MIB as u32,
        ..Default::default()
    };
    for reply in crowd(&scene, request::Kind::Fetch(fetch)).await {
        assert!(matches!(reply, reply::Kind::Page(_)), "{reply:?}");
    }
    assert_within_the_documented_bound(&mut scene);
}

#[tokio::test(flavor = "multi_thread")]
async fn eight_clients_with_64_wide_slices_each_all_finish_within_the_documented_bound() {
    let mut scene = one_server_with_many_cores().await;
    let job = scene.planned(SMALL, 1).await;
    let server = scene.reference(0);
    let mut index = SliceIndex::default();
    (0..MAX_BODY_BLOCKS as u32).for_each(|partition| index.push(partition, 1).unwrap());
    let (encoded, data) = (index.encode(), bytes::Bytes::from(vec![7; MAX_BODY_BLOCKS]));
    let clients = [(); 8].map(|()| scene.cluster.client());
    join_all((0..8 * 64).map(async |map| {
        let slice = whole_attempt(&job, job.attempt(map), encoded.clone(), data.clone());
        // As a writer does, it asks again when the server is full.
        wait_until("a slice is stored", async || {
            let pushed = clients[map as usize % 8]
                .cluster()
                .servers
                .push(&server, &slice, DEADLINE)
                .await;
            pushed
                .inspect_err(|failure| assert_eq!(failure.code(), Code::Full, "{failure:?}"))
                .is_ok()
        })
        .await;
    }))
    .await;
    assert_within_the_documented_bound(&mut scene);
}
