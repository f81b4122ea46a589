//! Of all puts of a name, only one content wins.

use super::{get, put};
use crate::fixture::*;

#[test]
fn a_name_holds_one_content_until_it_is_removed() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(2)).await;
        let (client, app, options) = (&scene.client, scene.app.id(), &NamedBlockOptions::default());
        let absence = async |name| {
            let error = client.get_named_block(app, name).await.unwrap_err();
            error.absence()
        };
        let large: Vec<u8> = (0..20 * MIB).map(|at| ((at * at) >> 7) as u8).collect();
        for (name, content) in [("", &b"no name"[..]), ("../empty", b""), ("large", &large)] {
            assert_eq!(absence(name).await, Some(Absence::Unknown));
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
            assert_eq!(absence(name).await, Some(Absence::Removed));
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
    });
}

#[test]
fn of_puts_that_race_with_other_bytes_at_most_one_wins() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(2)).await;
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
    });
}

/// A put by another client, which has found the name free and has stored some of its bytes. It does
/// not look for a rival until it is polled again.
async fn interrupted_put(scene: &Scene, content: &[u8]) -> impl Future<Output = Result<()>> {
    let (client, mut options) = (scene.cluster.client(), NamedBlockOptions::default());
    options.codec = Codec::None;
    let hold = scene.server(0).machine.hold(Flow::Requests, 10 * KIB);
    let mut put = Box::pin(async move {
        let app = scene.app.id();
        client.put_named_block(app, "name", content, &options).await
    });
    tokio::select! {
        put = &mut put => panic!("{put:?}"),
        () = hold.begun() => {}
    }
    drop(hold);
    wait_until("some of its bytes are stored", async || {
        scene.cluster.usage(0).await.put_bytes > 0
    })
    .await;
    put
}

#[test]
fn a_put_that_loses_a_race_is_never_readable() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        let content = vec![7; 100 * KIB];
        let losing = interrupted_put(&scene, &content).await;
        assert!(get(&scene).await.is_err(), "an unfinished put is readable");

        put(&scene, b"winner").await.unwrap();
        assert_eq!(get(&scene).await.unwrap(), "winner");
        assert_refused(within_deadline("a put", losing).await, "");
        assert_eq!(get(&scene).await.unwrap(), "winner");
        scene.finish().await;
    });
}

#[test]
fn a_slow_put_succeeds_if_a_rival_has_stored_the_same_bytes() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        // Too large to be under way all at once.
        let content = vec![7; 24 * MIB];
        let slow = interrupted_put(&scene, &content).await;
        put(&scene, &content).await.unwrap();
        within_deadline("a put", slow).await.unwrap();
        scene.finish().await;
    });
}
