//! Past a limit, the refusal is quick and names it.

use faro_chaos::raw::Raw;
use faro_proto::wire::handshake::Versions;
use faro_proto::wire::pb::reply;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::fixture::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_too_many_is_told_the_limit_on_both_planes() {
    let scene = Scene::new(Shape {
        flags: vec!["--max-connections", "20"],
        ..Shape::servers(1)
    })
    .await;
    let (address, mut held) = (&scene.cluster.servers[0].address, Vec::new());
    let refusal = loop {
        match Raw::greet(address, Versions::OURS).await {
            (_, reply::Kind::Failure(failure)) => break failure.message,
            (raw, _) => held.push(raw),
        }
        assert!(held.len() <= 20);
    };
    assert_eq!(
        refusal,
        "over the limit of 20 connections (max-connections)"
    );
    assert_eq!(
        http_get(address, "/metrics", "").await,
        (503, refusal + "\n")
    );
    drop(held);
    scene.written(SMALL, 1).await.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn idle_connections_are_closed_and_clients_open_others() {
    let scene = Scene::new(Shape {
        settings: "idle-timeout = '500ms'".into(),
        ..Shape::servers(1)
    })
    .await;
    let (job, address) = (
        scene.written(SMALL, 1).await,
        &scene.cluster.servers[0].address,
    );
    let mut http = TcpStream::connect(address).await.unwrap();
    http.write_all(b"PRI * HTTP/2").await.unwrap();
    assert_eq!(
        Raw::connect(address).await.last_words().await,
        "the connection was unused for 500ms (idle-timeout)"
    );
    within_deadline("the end", http.read_to_end(&mut Vec::new()))
        .await
        .unwrap();
    wait_until("no connection is left", async || {
        scene.cluster.usage(0).await.connections == 0
    })
    .await;
    job.assert_exact().await;
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn too_many_partitions_and_too_long_a_name_are_refused_by_their_limits() {
    let scene = Scene::new(Shape::servers(1)).await;
    let (options, long) = (ShuffleOptions::new(1, (1 << 25) + 1), "x".repeat(1025));
    let wide = scene
        .app
        .create_shuffle(ShuffleId(0), &options)
        .await
        .unwrap_err();
    assert!(wide.to_string().contains("limit of 33554432"), "{wide}");
    let name = scene
        .client
        .get_named_block(scene.app.id(), &long)
        .await
        .unwrap_err();
    assert!(name.to_string().contains("limit of 1024"), "{name}");
    let path = format!("/api/v1/partitions?shuffle=0&app={long}");
    let answer = http_get(&scene.cluster.addresses[0], &path, "").await;
    assert_eq!(
        answer,
        (
            400,
            "an app id takes 1 to 1024 bytes, not 1025\n".to_owned()
        )
    );
}
