//! What a release's client and server sent, byte for byte, to a cluster with authentication.

use std::fs;
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use faro_net::{Bearer, Dialer, Environment, Secrets};
use faro_proto::SliceIndex;
use faro_proto::wire::frame::{self, Frame};
use faro_proto::wire::handshake::{GREETING_BYTES, Versions};
use faro_proto::wire::pb::master_client::MasterClient;
use faro_proto::wire::pb::{self, claims::Role, reply, request};
use prost::Message;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::fixture::*;

const APP: &str = "a/recorded";
const AGES: Duration = Duration::from_secs(500 * 365 * 24 * 3600);

async fn start() -> Cluster {
    Cluster::start(
        FARO,
        Shape {
            authenticated: true,
            ..Shape::servers(1)
        },
    )
    .await
}

/// A slice is stored, read, listed, removed and missed. Another is stored in one round trip.
fn data_requests() -> Vec<(u64, request::Kind, &'static [u8])> {
    let tile = Some(pb::Tile {
        app: APP.into(),
        shuffle: 1,
        group: 2,
        range: 3,
    });
    let spec = Some(pb::Spec {
        level: 1,
        replicas: 1,
    });
    let mut index = SliceIndex::default();
    index.push(4, 5).and_then(|()| index.push(300, 6)).unwrap();
    let slice = pb::Slice {
        map: 7,
        attempt: 8,
        run: 0,
        sealed: true,
        fingerprint: 9,
        bytes: 11,
    };
    let offer = pb::Offer {
        tile: tile.clone(),
        spec,
        slice: Some(slice),
        index: index.encode(),
        lease_ms: 60_000,
        patience_ms: 60_000,
        ..Default::default()
    };
    let fetch = request::Kind::Fetch(pb::Fetch {
        tile: tile.clone(),
        attempts: Some(pb::Attempts::pack(&[Attempt { map: 7, id: 8 }])),
        end_partition: 301,
        max_bytes: 1000,
        ..Default::default()
    });
    let list = pb::List {
        tile: tile.clone(),
        last_map: 7,
        ..Default::default()
    };
    let removal = pb::RemoveAttempt {
        tile,
        spec,
        map: 7,
        attempt: 8,
    };
    let with_data = pb::Offer {
        slice: Some(pb::Slice {
            attempt: 9,
            ..slice
        }),
        ..offer.clone()
    };
    vec![
        (1, request::Kind::Offer(offer), b""),
        (1, request::Kind::Data(pb::Empty {}), b"firstsecond"),
        (2, fetch.clone(), b""),
        (3, request::Kind::List(list), b""),
        (4, request::Kind::RemoveAttempt(removal), b""),
        (5, fetch, b""),
        (6, request::Kind::Offer(with_data), b"firstsecond"),
    ]
}

/// Leaves out what may differ between runs and releases.
async fn next_reply(input: &mut (impl AsyncRead + Unpin)) -> (pb::Reply, Vec<u8>) {
    let header = frame::read_header::<pb::Reply>(input);
    let (mut reply, body_bytes) = within_deadline("a reply", header).await.unwrap();
    match &mut reply.kind {
        Some(reply::Kind::Welcome(welcome)) => welcome.server_id = 0,
        Some(reply::Kind::Failure(failure)) => failure.message.clear(),
        _ => {}
    }
    let mut body = vec![0; body_bytes];
    input.read_exact(&mut body).await.unwrap();
    (reply, body)
}

/// Sends a greeting, and then each frame once the last is answered.
async fn converse(cluster: &Cluster, mut requests: &[u8]) -> Vec<(pb::Reply, Vec<u8>)> {
    let mut stream = TcpStream::connect(&cluster.servers[0].address)
        .await
        .unwrap();
    stream
        .write_all(requests.split_off(..GREETING_BYTES).unwrap())
        .await
        .unwrap();
    stream.read_exact(&mut [0; GREETING_BYTES]).await.unwrap();
    let mut replies = vec![next_reply(&mut stream).await];
    while !requests.is_empty() {
        let mut rest = requests;
        let (_, body_bytes) = frame::read_header::<pb::Request>(&mut rest).await.unwrap();
        let frame = requests.split_off(..requests.len() - rest.len() + body_bytes);
        stream.write_all(frame.unwrap()).await.unwrap();
        let (mut reply, body) = next_reply(&mut stream).await;
        // A measured time differs from run to run.
        if let Some(pb::reply::Kind::Ack(ack)) = &mut reply.kind {
            ack.space_us = 0;
        }
        replies.push((reply, body));
    }
    replies
}

async fn append(out: &mut Vec<u8>, header: &impl Message, body: &[u8]) {
    let frame = Frame::new(header, vec![Bytes::copy_from_slice(body)]);
    frame.write(out, DEADLINE).await.unwrap();
}

pub async fn record(release: &Path) {
    let (cluster, folder) = (start().await, release.join("wire"));
    fs::create_dir(&folder).unwrap();
    let save = |name: &str, bytes: &[u8]| fs::write(folder.join(name), bytes).unwrap();
    let secrets = Secrets::read(&cluster.folder().join("cluster.secret")).unwrap();
    let token = secrets
        .sign(&Environment::real().host, Role::App, APP, AGES)
        .expose()
        .to_owned();
    save("app.token", token.as_bytes());
    save(
        "cluster.token",
        secrets
            .sign(&Environment::real().host, Role::Cluster, "", AGES)
            .expose()
            .as_bytes(),
    );

    let (mut requests, mut replies) = (Versions::OURS.greeting().to_vec(), Vec::new());
    for (id, kind, body) in data_requests() {
        append(
            &mut requests,
            &pb::Request {
                id,
                kind: Some(kind),
                token: token.clone(),
            },
            body,
        )
        .await;
    }
    for (reply, body) in converse(&cluster, &requests).await {
        append(&mut replies, &reply, &body).await;
    }
    save("data.requests", &requests);
    save("data.replies", &replies);

    let renewal = pb::Renewal {
        app: APP.into(),
        lease_ms: 60_000,
        open: true,
        ..Default::default()
    };
    save("RenewApp", &renewal.encode_to_vec());
    let plan = pb::PlanRequest {
        app: APP.into(),
        maps: 9,
        partitions: 5,
        replicas: 1,
        ..Default::default()
    };
    save("PlanShuffle", &plan.encode_to_vec());
    let locate = pb::LocateRequest {
        app: APP.into(),
        shuffle: 1,
        ..Default::default()
    };
    save("Locate", &locate.encode_to_vec());
    let server = pb::ServerRef {
        id: 42,
        address: "127.0.0.1:9".into(),
    };
    let tile = pb::Tile {
        app: APP.into(),
        shuffle: 1,
        group: 6,
        range: 0,
    };
    let report = pb::Report {
        info: Some(pb::ServerInfo {
            server: Some(server),
            state: pb::ServerState::Cordoned.into(),
            ..Default::default()
        }),
        added: vec![pb::HeldTile {
            tile: Some(tile),
            spec: Some(pb::Spec {
                level: 0,
                replicas: 2,
            }),
        }],
        apps: vec![pb::HeldApp {
            app: APP.into(),
            lease_ms: 60_000,
            kept_shuffles: Vec::new(),
        }],
        ..Default::default()
    };
    save("Heartbeat", &report.encode_to_vec());
}

pub async fn check(release: &Path) {
    let cluster = start().await;
    let file = |name: &str| fs::read(release.join("wire").join(name)).unwrap();
    let recorded = file("data.replies");
    let mut recorded = &recorded[..];
    for reply in converse(&cluster, &file("data.requests")).await {
        assert_eq!(reply, next_reply(&mut recorded).await, "{release:?}");
    }
    assert!(recorded.is_empty());

    let master = |token: &str| {
        let token = String::from_utf8(file(token)).unwrap().parse().unwrap();
        let channel = Dialer::new(None, &Environment::real())
            .unwrap()
            .channel(&cluster.addresses[0])
            .unwrap();
        MasterClient::with_interceptor(channel, Bearer(Some(token)))
    };
    let (mut driver, mut server) = (master("app.token"), master("cluster.token"));
    driver
        .renew_app(pb::Renewal::decode(&file("RenewApp")[..]).unwrap())
        .await
        .unwrap();
    let plan = driver.plan_shuffle(pb::PlanRequest::decode(&file("PlanShuffle")[..]).unwrap());
    let plan = plan.await.unwrap().into_inner();
    assert_eq!(
        (plan.partitions, plan.groups, plan.ranges, plan.stripe),
        (5, 1, 1, 5)
    );
    let orders = server.heartbeat(pb::Report::decode(&file("Heartbeat")[..]).unwrap());
    assert_eq!(
        orders.await.unwrap().into_inner().verdicts[0].kind(),
        pb::verdict::Kind::Live
    );
    let found = driver.locate(pb::LocateRequest::decode(&file("Locate")[..]).unwrap());
    let found = found.await.unwrap().into_inner().tiles;
    assert!(
        found
            .iter()
            .any(|tile| tile.group == 6 && tile.holders == [42]),
        "{found:?}"
    );
}
