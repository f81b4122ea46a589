//! Removed data goes everywhere, and does not come back.

use std::time::Duration;

use crate::fixture::*;

#[test]
fn a_straggler_cannot_bring_a_removed_shuffle_back_and_a_rewrite_is_safe() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(2)).await;
        let job = scene.written(SMALL, 1).await;
        let straggler = job.attempt(3);
        scene
            .app
            .remove_shuffle(job.handle.shuffle(), straggler.id)
            .await
            .unwrap();
        assert_eq!(
            job.read().await.unwrap_err().absence(),
            Some(Absence::Removed)
        );
        assert_eq!(job.missing_maps().await.len(), 16);
        let refused = job
            .model
            .write(
                &job.client,
                &job.handle,
                straggler,
                &WriterOptions::default(),
            )
            .await;
        assert_eq!(refused.unwrap_err().kind(), ErrorKind::Refused);

        let job = job.write_all().await;
        scene
            .app
            .remove_shuffle(job.handle.shuffle(), straggler.id)
            .await
            .unwrap();
        job.assert_exact().await;
        scene.finish().await;
    });
}

/// Restarts the master, and then starts the server that has missed the removal of a shuffle.
async fn assert_it_catches_up(scene: &Scene, removed: &Job, kept: &Job) {
    scene.cluster.masters()[0].kill();
    scene.cluster.masters()[0].start_and_wait().await;
    scene.server(0).start_and_wait().await;
    wait_until("it has caught up", async || {
        scene.cluster.usage(0).await.tiles == 1
    })
    .await;
    let error = removed.read().await.unwrap_err();
    assert_eq!(error.absence(), Some(Absence::Removed));
    kept.assert_exact().await;
}

#[test]
fn a_server_that_was_away_catches_up_even_if_the_master_has_restarted() {
    scenario(async || {
        let scene = Scene::with(Setup::servers(1), Duration::from_secs(5), |_| ()).await;
        let (removed, kept) = (scene.written(SMALL, 1).await, scene.written(SMALL, 1).await);
        scene.cluster.stop(0).await;
        scene
            .app
            .remove_shuffle(removed.handle.shuffle(), u64::MAX)
            .await
            .unwrap();
        assert_it_catches_up(&scene, &removed, &kept).await;
        scene.finish().await;
    });
}

#[test]
fn a_removed_apps_id_is_free_again_only_once_every_server_has_let_go() {
    scenario(async || {
        let mut scene = Scene::new(Setup::servers(2)).await;
        let job = scene.written(SMALL, 1).await;
        scene.cluster.stop(0).await;
        scene.app.remove().await.unwrap();
        assert_eq!(
            job.read().await.unwrap_err().absence(),
            Some(Absence::Removed)
        );
        let error = scene
            .client
            .open_app(scene.app.id().clone(), HOUR)
            .await
            .unwrap_err();
        assert!(error.to_string().contains("still being removed"), "{error}");

        scene.server(0).start_and_wait().await;
        scene.cluster.assert_idle().await;
        scene.app = scene
            .client
            .open_app(scene.app.id().clone(), HOUR)
            .await
            .unwrap();
        let job = scene.written(SMALL, 1).await;
        outlast(Duration::from_secs(2)).await;
        job.assert_exact().await;
        scene.finish().await;
    });
}

#[test]
fn a_shuffles_removal_reaches_it_too_with_no_driver_to_repeat_it() {
    scenario(async || {
        let mut scene = Scene::new(Setup::servers(1)).await;
        let (removed, kept) = (scene.written(SMALL, 1).await, scene.written(SMALL, 1).await);
        scene.cluster.add_server().await;
        scene.cluster.stop(0).await;
        let shuffle = removed.handle.shuffle();
        scene.app.remove_shuffle(shuffle, u64::MAX).await.unwrap();
        drop(scene.switch_to("another app").await);
        assert_it_catches_up(&scene, &removed, &kept).await;
    });
}
