//! What a server forwards, for whom, and to which servers.

use faro_net::OutgoingSlice;
use faro_proto::wire::pb::{self, failure::Code};
use faro_proto::{SliceIndex, SliceInfo, SliceName, TileId, TileSpec};

use crate::fixture::*;

fn slice(job: &Job) -> OutgoingSlice {
    let mut index = SliceIndex::default();
    index.push(0, MIB).unwrap();
    OutgoingSlice {
        tile: TileId {
            app: job.handle.app().clone(),
            shuffle: job.handle.shuffle(),
            group: 0,
            range: 0,
        },
        spec: TileSpec::new(StorageLevel::MemoryAndDisk, 2).unwrap(),
        lease_ms: 60_000,
        info: SliceInfo {
            name: SliceName {
                attempt: job.attempt(0),
                run: 0,
            },
            sealed: true,
            fingerprint: 1,
            bytes: MIB as u32,
        },
        index: index.encode(),
        data: vec![vec![7; MIB].into()],
        copy: false,
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_forwards_as_the_writer_and_only_to_servers_that_a_master_lists() {
    let shape = Shape {
        authenticated: true,
        settings: "tenants.a.secret-file = 'a.secret'".into(),
        ..Shape::servers(3)
    };
    let cluster = Cluster::start(FARO, shape).await;
    let secret_file = Some(cluster.folder().join("a.secret"));
    let scene = Scene::named(cluster, "a/job", HOUR, |it| it.secret_file = secret_file).await;
    let (job, executor) = (scene.planned(SMALL, 2).await, scene.cluster.client());
    let [first, second, cordoned] = [0, 1, 2].map(|server| scene.reference(server));
    scene.cluster.tell("cordon", 2).await;
    let push_to = async |other: &pb::ServerRef| {
        let (servers, others) = (&executor.cluster().servers, std::slice::from_ref(other));
        let pushed = (servers.push_through(&first, others, &slice(&job), DEADLINE)).await;
        pushed.map(|ack| ack.forwarded_to)
    };
    assert_eq!(push_to(&second).await.unwrap_err().code(), Code::Refused);
    executor.use_token(scene.app.token().unwrap()).unwrap();

    // On a busy machine, forwarding may be left to the writer.
    wait_until("a slice is forwarded", async || {
        push_to(&second).await.unwrap() == [second.id]
    })
    .await;
    // The copies of a repair pass every quota, and do not count as written.
    wait_until("every replica is charged to the app", async || {
        let charged = scene.cluster.status().await.apps[0].written_bytes;
        charged == scene.cluster.total(|usage| usage.put_bytes).await
    })
    .await;

    let unlisted = pb::ServerRef { id: 1, ..second };
    for other in [unlisted, cordoned] {
        assert!(push_to(&other).await.unwrap().is_empty());
    }
    assert_eq!(scene.cluster.usage(2).await.put_bytes, 0);
    scene.finish().await;
}
