//! Bytes stored once under a name.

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
