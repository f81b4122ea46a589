//! Named blocks and their removals outlast their server, once they are in the object store.

use std::time::Duration;

use faro_proto::wire::pb::ServerState;

use super::{get, put};
use crate::fixture::*;

async fn with_a_bucket(servers: usize) -> Scene {
    Scene::new(Setup {
        has_bucket: true,
        ..Setup::servers(servers)
    })
    .await
}

/// Has server 0 put all that it holds in the bucket, and then serve again. Readers would not wait
/// for a server that stayed drained, whatever the bucket holds.
async fn upload(scene: &Scene) {
    scene.cluster.drain(0).await;
    scene.cluster.set_state(0, ServerState::Up).await;
    scene.cluster.wait_until_up(0).await;
}

async fn until_down(scene: &Scene, server: usize) {
    wait_until("the server counts as down", async || {
        scene.cluster.state(server).await == ServerState::Down
    })
    .await;
}

#[test]
fn a_named_block_in_the_bucket_outlives_its_only_server() {
    scenario(async || {
        let scene = with_a_bucket(1).await;
        put(&scene, b"first").await.unwrap();
        upload(&scene).await;
        scene.server(0).kill();
        scene.cluster.add_server().await;
        until_down(&scene, 0).await;
        assert_eq!(get(&scene).await.unwrap(), "first");
        scene.finish().await;
    });
}

/// Reads before and after the masters give up on the killed server. As long as that one is silent,
/// a reader may call the block lost, since the name could have been put again there.
async fn assert_unreadable(scene: &Scene, killed: usize) {
    for _ in 0..2 {
        let error = get(scene).await.unwrap_err();
        let is_absent = matches!(error.absence(), Some(Absence::Removed | Absence::Lost));
        assert!(is_absent, "{error}");
        until_down(scene, killed).await;
    }
}

#[test]
fn a_removed_named_block_does_not_come_back_from_the_bucket() {
    scenario(async || {
        let scene = with_a_bucket(1).await;
        put(&scene, b"first").await.unwrap();
        upload(&scene).await;
        let removal = scene.client.remove_named_block(scene.app.id(), "name");
        removal.await.unwrap();
        scene.server(0).kill();
        scene.cluster.add_server().await;
        assert_unreadable(&scene, 0).await;
        scene.finish().await;
    });
}

#[test]
fn a_removed_named_block_does_not_come_back_with_a_stale_replica() {
    scenario(async || {
        let scene = with_a_bucket(2).await;
        let (app, mut options) = (scene.app.id(), NamedBlockOptions::default());
        options.replicas = 2;
        let put = scene
            .client
            .put_named_block(app, "name", b"first", &options);
        put.await.unwrap();
        scene.cluster.stop(1).await;
        upload(&scene).await;
        let stand_in = scene.cluster.add_server().await;
        scene.client.remove_named_block(app, "name").await.unwrap();
        // Heartbeats tell the master who has a tombstone. Then only the bucket's is left.
        outlast(Duration::from_secs(2)).await;
        scene.server(0).kill();
        scene.server(stand_in).kill();

        scene.cluster.add_server().await;
        scene.server(1).start_and_wait().await;
        scene.cluster.wait_until_up(1).await;
        assert!(scene.cluster.usage(1).await.tiles > 0);
        assert_unreadable(&scene, stand_in).await;
        scene.finish().await;
    });
}

#[test]
fn a_removal_fails_while_too_few_servers_can_keep_its_tombstone() {
    scenario(async || {
        let scene = with_a_bucket(2).await;
        let (app, mut options) = (scene.app.id(), NamedBlockOptions::default());
        options.replicas = 2;
        let put = scene
            .client
            .put_named_block(app, "name", b"first", &options);
        put.await.unwrap();
        scene.cluster.stop(1).await;
        // With its one tombstone lost or silent, the other replica would pass for live.
        let error = scene
            .client
            .remove_named_block(app, "name")
            .await
            .unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Retry, "{error}");
        assert!(error.to_string().contains("server-1"), "{error}");
        scene.server(1).start_and_wait().await;
        scene.client.remove_named_block(app, "name").await.unwrap();
        scene.finish().await;
    });
}
