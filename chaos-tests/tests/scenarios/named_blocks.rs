//! Bytes stored once under a name.

use std::time::Duration;

use crate::fixture::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_name_holds_one_content_until_it_is_removed() {
    let scene = Scene::new(Shape::servers(2)).await;
    let (client, app, options) = (&scene.client, scene.app.id(), &NamedBlockOptions::default());
    let large: Vec<u8> = (0..20 * MIB).map(|at| ((at * at) >> 7) as u8).collect();
    for (name, content) in [("", &b"no name"[..]), ("../empty", b""), ("large", &large)] {
        assert_eq!(
            client
                .get_named_block(app, name)
                .await
                .unwrap_err()
                .absence(),
            Some(Absence::Unknown)
        );
        client
            .put_named_block(app, name, content, options)
            .await
            .unwrap();
        client
            .put_named_block(app, name, content, options)
            .await
            .unwrap();
        assert_eq!(
            client
                .put_named_block(app, name, b"other", options)
                .await
                .unwrap_err()
                .kind(),
            ErrorKind::Refused
        );
        assert!(client.get_named_block(app, name).await.unwrap() == content);

        client.remove_named_block(app, name).await.unwrap();
        assert_eq!(
            client
                .get_named_block(app, name)
                .await
                .unwrap_err()
                .absence(),
            Some(Absence::Removed)
        );
        client
            .put_named_block(app, name, b"other", options)
            .await
            .unwrap();
        assert_eq!(client.get_named_block(app, name).await.unwrap(), "other");
    }
    assert_eq!(
        client
            .get_named_block(app, &"x".repeat(1025))
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::Invalid
    );
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn of_puts_that_race_with_other_bytes_at_most_one_wins() {
    let scene = Scene::new(Shape::servers(2)).await;
    let (client, app, options) = (&scene.client, scene.app.id(), &NamedBlockOptions::default());
    for name in (0..10).map(|name| name.to_string()) {
        let contents = [b"first", b"other"];
        let results = futures::future::join_all(
            contents.map(|content| client.put_named_block(app, &name, content, options)),
        )
        .await;
        let winners: Vec<_> = contents
            .iter()
            .zip(&results)
            .filter(|(_, result)| result.is_ok())
            .map(|(content, _)| &content[..])
            .collect();
        let stored = client.get_named_block(app, &name).await.ok();
        assert_eq!(winners, Vec::from_iter(stored.as_deref()));
    }
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_named_block_with_two_replicas_outlives_a_server() {
    let mut scene = Scene::new(Shape::servers(3)).await;
    let mut options = NamedBlockOptions::default();
    options.replicas = 2;
    for name in (0..40).map(|name| name.to_string()) {
        scene
            .client
            .put_named_block(scene.app.id(), &name, name.as_bytes(), &options)
            .await
            .unwrap();
    }
    assert!(
        scene.cluster.total(|usage| usage.tiles).await <= 2 * 16,
        "names share a fixed set of tiles"
    );
    scene.server(1).kill().await;
    for name in (0..40).map(|name| name.to_string()) {
        assert_eq!(
            scene
                .client
                .get_named_block(scene.app.id(), &name)
                .await
                .unwrap(),
            name
        );
    }
    scene.finish().await;
}

async fn put(scene: &Scene, content: &[u8]) -> Result<()> {
    let options = NamedBlockOptions::default();
    let put = (scene.client).put_named_block(scene.app.id(), "name", content, &options);
    within_deadline("a put", put).await
}

async fn get(scene: &Scene) -> Result<Bytes> {
    scene.client.get_named_block(scene.app.id(), "name").await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_name_can_be_neither_put_nor_removed_while_its_holder_is_silent() {
    let mut scene = Scene::with(Shape::servers(1), HOUR, |config| {
        config.network_timeout = Duration::from_secs(2)
    })
    .await;
    put(&scene, b"first").await.unwrap();
    scene.cluster.add_server(&[]).await;
    scene.server(0).stop().await;
    let silent = scene.cluster.servers[0].address.clone();
    let error = put(&scene, b"other").await.unwrap_err();
    assert!(error.to_string().contains(&silent), "{error}");
    assert_eq!(
        get(&scene).await.unwrap_err().absence(),
        Some(Absence::Lost)
    );
    let removal = scene.client.remove_named_block(scene.app.id(), "name");
    let error = removal.await.unwrap_err();
    assert!(error.to_string().contains(&silent), "{error}");

    scene.server(0).start().await;
    assert_eq!(get(&scene).await.unwrap(), "first");
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_silent_holder_stops_no_put_if_it_was_drained_or_a_replica_speaks_for_it() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    put(&scene, b"first").await.unwrap();
    for _ in 0..3 {
        scene.cluster.add_server(&[]).await;
    }
    scene.cluster.tell("drain", 0).await;
    scene.server(0).stop().await;
    let (client, app) = (scene.client.clone(), scene.app.id().clone());
    client.remove_named_block(&app, "name").await.unwrap();
    put(&scene, b"other").await.unwrap();

    let _renewing = scene.switch_to("replicated").await;
    let (app, mut options) = (scene.app.id().clone(), NamedBlockOptions::default());
    options.replicas = 2;
    let put_all = async |names: std::ops::Range<u32>| {
        for name in names.map(|name| name.to_string()) {
            let put = client.put_named_block(&app, &name, b"bytes", &options);
            put.await.unwrap();
        }
    };
    put_all(0..16).await;
    scene.server(1).stop().await;
    put_all(16..32).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_name_with_two_contents_cannot_be_read_and_a_drain_keeps_both() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    put(&scene, b"first").await.unwrap();
    // A master that restarts does not know of a holder that is away.
    scene.server(0).stop().await;
    scene.cluster.masters[0].kill().await;
    scene.cluster.masters[0].start().await;
    scene.cluster.add_server(&[]).await;
    let app = scene.app.id().clone();
    scene.switch_to(app.as_str()).await;
    put(&scene, b"other").await.unwrap();
    scene.server(0).start().await;
    scene.cluster.wait_until_up(0).await;
    assert_refused(get(&scene).await, "two contents");
    assert_refused(put(&scene, b"first").await, "two contents");

    scene.cluster.tell("drain", 1).await;
    scene.server(1).stop().await;
    assert_refused(get(&scene).await, "two contents");
    let removal = scene.client.remove_named_block(scene.app.id(), "name");
    removal.await.unwrap();
    put(&scene, b"third").await.unwrap();
    assert_eq!(get(&scene).await.unwrap(), "third");
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_put_that_loses_a_race_is_never_readable() {
    let scene = Scene::new(Shape::proxied(1)).await;
    let (app, mut options) = (scene.app.id().clone(), NamedBlockOptions::default());
    options.codec = Codec::None;
    // The loser has found the name free, and is held up while it sends its bytes.
    scene.proxy(0).arm(Flow::Requests, Fault::Hold, 10 * KIB);
    let (loser, content) = (scene.cluster.client(), vec![7; 100 * KIB]);
    let mut losing = Box::pin(loser.put_named_block(&app, "name", &content, &options));
    tokio::select! {
        put = &mut losing => panic!("{put:?}"),
        () = scene.proxy(0).fired() => {}
    }
    // Its bytes arrive, but it is not polled again, and so never looks for a rival.
    scene.proxy(0).heal();
    wait_until("its bytes are stored", async || {
        scene.cluster.usage(0).await.put_bytes > 0
    })
    .await;
    assert!(get(&scene).await.is_err(), "an unfinished put is readable");

    put(&scene, b"winner").await.unwrap();
    assert_eq!(get(&scene).await.unwrap(), "winner");
    assert_refused(within_deadline("a put", losing).await, "");
    assert_eq!(get(&scene).await.unwrap(), "winner");
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_put_succeeds_if_a_rival_has_stored_the_same_bytes() {
    let scene = Scene::new(Shape::proxied(1)).await;
    let (app, mut options) = (scene.app.id().clone(), NamedBlockOptions::default());
    options.codec = Codec::None;
    scene.proxy(0).arm(Flow::Requests, Fault::Hold, 10 * KIB);
    // Too large to be under way all at once.
    let (client, content) = (scene.cluster.client(), vec![7; 24 * MIB]);
    let mut slow = Box::pin(client.put_named_block(&app, "name", &content, &options));
    tokio::select! {
        put = &mut slow => panic!("{put:?}"),
        () = scene.proxy(0).fired() => {}
    }
    scene.proxy(0).heal();
    wait_until("a part is stored", async || {
        scene.cluster.usage(0).await.put_bytes > 0
    })
    .await;
    put(&scene, &content).await.unwrap();
    within_deadline("a put", slow).await.unwrap();
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_drain_hands_on_the_removal_of_a_named_block() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    put(&scene, b"first").await.unwrap();
    // Server 0 keeps its old copy, while the block moves to server 1 and is removed there.
    scene.cluster.add_server(&[]).await;
    scene.cluster.tell("drain", 0).await;
    scene.server(0).stop().await;
    let removal = scene.client.remove_named_block(scene.app.id(), "name");
    removal.await.unwrap();
    scene.cluster.add_server(&[]).await;
    scene.cluster.tell("drain", 1).await;
    scene.server(1).stop().await;
    scene.server(0).start().await;
    scene.cluster.wait_until_up(0).await;
    let error = get(&scene).await.unwrap_err();
    assert_eq!(error.absence(), Some(Absence::Removed));
    scene.finish().await;
}
