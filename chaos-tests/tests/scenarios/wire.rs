//! Broken frames and broken connections.

use faro_chaos::raw::{Raw, encode, offer};
use faro_proto::wire::frame::Frame;
use faro_proto::wire::handshake::Versions;
use faro_proto::wire::pb::{self, failure::Code, reply, request};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::fixture::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_frame_closes_that_one_connection_with_a_reason() {
    let scene = Scene::new(Shape::servers(1)).await;
    let job = scene.written(SMALL, 1).await;
    let address = &scene.cluster.servers[0].address;
    let mut bystander = Raw::connect(address).await;
    let good = encode(1, offer(&job, 0, 1), 0).await;
    let patched = |at: usize, byte: u8| {
        let mut frame = good.clone();
        frame[at] ^= byte;
        frame
    };
    for (frame, reason) in [
        (patched(3, 0xff), "header of 42781"),
        (
            patched(7, 0xff),
            "body of 4278190080 bytes is over the limit of 8388608",
        ),
        (patched(20, 1), "fails its checksum"),
        (encode(0, offer(&job, 0, 1), 0).await, "no id"),
        (
            encode(1, offer(&job, 0, 1), 10).await,
            "no space was granted",
        ),
        (
            encode(1, request::Kind::Data(pb::Empty {}), 10).await,
            "no space was granted",
        ),
    ] {
        let mut raw = Raw::connect(address).await;
        raw.0.write_all(&frame).await.unwrap();
        let last_words = raw.last_words().await;
        assert!(last_words.contains(reason), "{last_words}");
    }

    bystander
        .send(1, request::Kind::Fetch(pb::Fetch::default()))
        .await;
    assert!(
        matches!(bystander.reply().await, reply::Kind::Failure(failure) if failure.code() == Code::Invalid)
    );
    bystander.send(2, offer(&job, 0, 1)).await;
    assert!(matches!(bystander.reply().await, reply::Kind::Grant(_)));
    bystander
        .0
        .write_all(&encode(2, request::Kind::Data(pb::Empty {}), 10).await)
        .await
        .unwrap();
    assert!(
        bystander
            .last_words()
            .await
            .contains("a slice has 10 bytes")
    );
    job.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn different_protocol_versions_work_or_are_both_named() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let (job, address) = (
        scene.planned(SMALL, 1).await,
        scene.cluster.servers[0].address.clone(),
    );
    let (_, first) = Raw::greet(
        &address,
        Versions {
            oldest: 1,
            newest: 9,
        },
    )
    .await;
    assert!(matches!(first, reply::Kind::Welcome(_)));
    let future = Versions {
        oldest: 8,
        newest: 9,
    };
    let (_, reply::Kind::Failure(failure)) = Raw::greet(&address, future).await else {
        panic!("no refusal")
    };
    assert_eq!(
        failure.message,
        "the client speaks protocol versions 8 to 9 and the server protocol versions 1 to 2"
    );

    scene.server(0).kill().await;
    let listener = tokio::net::TcpListener::bind(&address).await.unwrap();
    let newer_server = async {
        loop {
            let (mut stream, _) = listener.accept().await.unwrap();
            let _ = stream.read_exact(&mut [0; 8]).await;
            let _ = stream.write_all(&future.greeting()).await;
        }
    };
    let error = tokio::select! {
        written = job.write(0) => written.unwrap_err().to_string(),
        never = newer_server => never,
    };
    assert!(
        error.contains("protocol versions 1 to 2 and the server protocol versions 8 to 9"),
        "{error}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_cut_at_any_byte_of_a_request_or_a_reply_costs_nothing() {
    let scene = Scene::new(Shape::proxied(1)).await;
    for flow in [Flow::Requests, Flow::Replies] {
        let mut offset = 0;
        loop {
            let mut job = scene
                .planned(
                    Size {
                        maps: 1,
                        partitions: 4,
                        total_bytes: 80,
                    },
                    1,
                )
                .await;
            job.model.seed = 0;
            // A new client, so that the handshakes are cut too.
            let mut config = scene.cluster.config();
            config.retry_wait /= 100;
            job.client = Client::new(config).unwrap();
            scene.proxy(0).arm(flow, Fault::Cut, offset);
            job.write_all().await.assert_exact().await;
            if !scene.proxy(0).has_fired() {
                break;
            }
            offset += 1;
        }
        assert!(offset > 150, "{offset}");
    }
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_of_a_later_release_is_unsupported_and_the_connection_stays() {
    #[derive(prost::Message)]
    struct Later {
        #[prost(uint64, tag = "1")]
        id: u64,
        #[prost(string, tag = "14")]
        novelty: String,
    }
    let shape = Shape {
        authenticated: true,
        ..Shape::servers(1)
    };
    let cluster = Cluster::start(FARO, shape).await;
    let mut raw = Raw::connect(&cluster.servers[0].address).await;
    for id in [1, 2] {
        let frame = Frame::new(
            &Later {
                id,
                novelty: "new".into(),
            },
            Vec::new(),
        );
        frame.write(&mut raw.0, DEADLINE).await.unwrap();
        let reply = raw.reply().await;
        assert!(
            matches!(&reply, reply::Kind::Failure(why) if why.code() == Code::Unsupported),
            "{reply:?}"
        );
    }
}
