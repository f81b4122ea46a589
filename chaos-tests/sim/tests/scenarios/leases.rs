//! Clean-up takes dead data, and never live data.

use std::time::Duration;

use faro_proto::{TileId, TileSpec};
use faro_sim::Harm;

use crate::fixture::*;

const LEASE: Duration = Duration::from_secs(3);
const TWO_LEASES: Duration = Duration::from_secs(6);

async fn two_masters(configure: impl FnOnce(&mut ClientConfig)) -> (Scene, Job) {
    let scene = Scene::with(
        Setup {
            masters: 2,
            ..Setup::servers(2)
        },
        LEASE,
        configure,
    )
    .await;
    let job = scene.written(SMALL, 1).await;
    (scene, job)
}

/// A wrong verdict would come right after a fault is healed, so that time must pass too.
async fn assert_it_stays(scene: Scene, job: Job) {
    outlast(LEASE + Duration::from_secs(1)).await;
    job.assert_exact().await;
    scene.finish().await;
}

#[test]
fn a_dead_drivers_data_goes_when_its_lease_ends_while_new_apps_keep_theirs() {
    scenario(async || {
        let (
            Scene {
                cluster,
                client,
                app,
                ..
            },
            dead,
        ) = two_masters(|_| ()).await;
        drop(app);
        let mut live = Vec::new();
        wait_until("the dead app is swept", async || {
            let app = client
                .open_app(format!("live-{}", live.len()).parse().unwrap(), LEASE)
                .await
                .unwrap();
            client
                .put_named_block(app.id(), "name", b"bytes", &NamedBlockOptions::default())
                .await
                .unwrap();
            live.push(app);
            cluster
                .status()
                .await
                .apps
                .iter()
                .all(|app| app.app != dead.handle.app().as_str())
        })
        .await;
        assert_eq!(
            dead.read().await.unwrap_err().absence(),
            Some(Absence::Unknown)
        );
        for app in live {
            assert_eq!(
                client.get_named_block(app.id(), "name").await.unwrap(),
                "bytes"
            );
        }
        cluster.assert_idle().await;
    });
}

#[test]
fn unrenewed_data_stays_until_every_master_calls_it_expired() {
    scenario(async || {
        let (scene, job) = two_masters(|_| ()).await;
        scene.cluster.masters()[0].kill();
        drop(scene.app);
        outlast(TWO_LEASES + LEASE).await;
        job.assert_exact().await;
        scene.cluster.masters()[0].start_and_wait().await;
        scene.cluster.assert_idle().await;
    });
}

#[test]
fn live_data_stays_when_a_master_accepts_calls_and_never_answers() {
    scenario(async || {
        let (scene, job) = two_masters(|_| ()).await;
        scene.cluster.masters()[0].set_frozen(true);
        outlast(TWO_LEASES).await;
        scene.cluster.masters()[0].set_frozen(false);
        assert_it_stays(scene, job).await;
    });
}

#[test]
fn live_data_stays_when_a_server_is_frozen_for_longer_than_a_lease() {
    scenario(async || {
        let (scene, job) = two_masters(|_| ()).await;
        scene.server(0).set_frozen(true);
        outlast(TWO_LEASES).await;
        scene.server(0).set_frozen(false);
        assert_it_stays(scene, job).await;
    });
}

#[test]
fn live_data_stays_when_a_driver_reaches_only_one_master_of_two() {
    scenario(async || {
        let (scene, job) = two_masters(|config| config.masters.truncate(1)).await;
        outlast(TWO_LEASES).await;
        job.assert_exact().await;
        // Only the lease can end it, since the other master will not hear of a removal.
        drop(scene.app);
        scene.cluster.assert_idle().await;
    });
}

#[test]
fn live_data_stays_when_all_masters_are_down_for_longer_than_a_lease() {
    scenario(async || {
        let (scene, job) = two_masters(|_| ()).await;
        for master in scene.cluster.masters() {
            master.kill();
        }
        outlast(TWO_LEASES).await;
        for master in scene.cluster.masters() {
            master.start_and_wait().await;
        }
        assert_it_stays(scene, job).await;
    });
}

#[test]
fn a_driver_that_reaches_no_master_renews_with_the_servers() {
    scenario(async || {
        let scene = Scene::with(Setup::servers(1), LEASE, |_| ()).await;
        let job = scene.written(SMALL, 1).await;
        let master = &scene.cluster.masters()[0].machine;
        let _cut = scene.machine.impair(Some(master), Harm::Cut);
        outlast(TWO_LEASES + LEASE).await;
        wait_until("the server passes a renewal on", async || {
            scene.cluster.status().await.apps[0].lease_remaining_ms > 0
        })
        .await;
        job.assert_exact().await;
        drop(scene.app);
        scene.cluster.assert_idle().await;
    });
}

#[test]
fn a_lease_outlives_a_restart_of_every_process() {
    scenario(async || {
        let mut scene = Scene::with(Setup::servers(1), LEASE, |_| ()).await;
        let job = scene.written(SMALL, 1).await;
        let longer = scene
            .client
            .open_app(scene.app.id().clone(), HOUR)
            .await
            .unwrap();
        scene
            .client
            .put_named_block(longer.id(), "name", b"bytes", &NamedBlockOptions::default())
            .await
            .unwrap();
        scene.app = scene
            .client
            .open_app("another".parse().unwrap(), HOUR)
            .await
            .unwrap();
        drop(longer);
        scene.cluster.stop(0).await;
        scene.cluster.masters()[0].kill();
        scene.cluster.masters()[0].start_and_wait().await;
        scene.server(0).start_and_wait().await;
        outlast(TWO_LEASES).await;
        job.assert_exact().await;
    });
}

/// A driver removes a shuffle and dies. As soon as the server has deleted its app, another driver
/// opens the same id and writes that shuffle.
async fn reuse_an_expired_id(mut scene: Scene) {
    let job = scene.written(SMALL, 1).await;
    let (id, shuffle) = (scene.app.id().clone(), job.handle.shuffle());
    scene.app.remove_shuffle(shuffle, u64::MAX).await.unwrap();
    drop(scene.switch_to("another").await);
    wait_until("the server forgets the app", async || {
        scene.server(0).log().contains("whose lease has ended")
    })
    .await;

    scene.switch_to(id.as_str()).await;
    let options = ShuffleOptions::new(SMALL.maps, SMALL.partitions);
    scene.app.create_shuffle(shuffle, &options).await.unwrap();
    assert_it_stays(scene, job.write_all().await).await;
}

#[test]
fn an_expired_apps_removals_do_not_touch_a_new_app_of_the_same_id() {
    scenario(async || {
        reuse_an_expired_id(Scene::with(Setup::servers(1), LEASE, |_| ()).await).await;
    });
}

#[test]
fn an_expired_apps_removals_end_even_while_the_master_still_lists_its_holders() {
    scenario(async || {
        let scene = Scene::with(Setup::servers(1), LEASE, |_| ()).await;
        // The master lists the server as a holder of this shuffle until the next heartbeat.
        scene.written(SMALL, 1).await;
        reuse_an_expired_id(scene).await;
    });
}

#[test]
fn a_late_removal_of_a_name_gives_an_ended_app_no_long_lease_in_the_bucket() {
    scenario(async || {
        let cluster = Cluster::start(Setup {
            has_bucket: true,
            ..Setup::servers(1)
        })
        .await;
        let server = cluster.describe(0).await.info.unwrap().reference();
        let tile = TileId {
            app: "ended".parse().unwrap(),
            shuffle: ShuffleId(0),
            group: 0,
            range: 0,
        };
        let spec = TileSpec::new(StorageLevel::MemoryAndDisk, 1).unwrap();
        let servers = &cluster.world.operator().servers;
        let removal = servers.remove_attempt(&server, &tile, spec, Attempt::default());
        removal.await.unwrap();
        let bucket = cluster.world.bucket.as_ref().unwrap();
        assert!(!bucket.names().await.is_empty());
        wait_until("the app is swept from the bucket", async || {
            bucket.names().await.is_empty()
        })
        .await;
    });
}
