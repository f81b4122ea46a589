//! A server remembers damage until it is healed, or its tile has gone.

use std::time::Duration;

use faro_proto::wire::pb::ServerState;
use faro_sim::Harm;

use crate::fixture::*;

/// Flips a byte in the middle of a server's one segment.
fn damage(scene: &Scene, server: usize) {
    let disk = &scene.server(server).disks[0];
    let mut files = disk.files().into_iter();
    let (name, bytes) = files.find(|(name, _)| name.ends_with(".data")).unwrap();
    assert!(disk.flip_byte(&name, bytes / 2));
}

#[test]
fn damage_is_counted_anew_in_a_tile_that_was_removed_and_written_again() {
    scenario(async || {
        let mut scene = Scene::new(Setup::servers(1)).await;
        let (size, level) = (Size { maps: 1, ..SMALL }, StorageLevel::DiskOnly);
        for round in 1..=2 {
            scene.switch_to("reused").await;
            let job = Job::plan(&scene.client, &scene.app, ShuffleId(0), size, level, 1).await;
            let job = job.write_all().await;
            damage(&scene, 0);
            assert_eq!(job.read().await.unwrap_err().absence(), Some(Absence::Lost));
            wait_until("the damage is counted", async || {
                scene.cluster.usage(0).await.damaged_blocks == round
            })
            .await;
            scene.app.remove().await.unwrap();
            outlast(Duration::from_secs(15)).await;
        }
    });
}

/// A drain meets damage while the other replica is silent, and is called off after `lasts`.
async fn heal_after_a_drain(lasts: Duration) {
    let scene = Scene::new(Setup::servers(2)).await;
    let (size, level) = (Size { maps: 1, ..SMALL }, StorageLevel::DiskOnly);
    let job = scene.plan(size, level, 2).await.write_all().await;
    damage(&scene, 0);
    let spare = scene.cluster.add_server().await;
    let other = scene.server(1);
    let silence = (scene.server(0).machine).impair(Some(&other.machine), Harm::Silent);
    scene.cluster.set_state(0, ServerState::Draining).await;
    wait_until("the drain has met the damage", async || {
        scene.cluster.usage(0).await.damaged_blocks == 1
    })
    .await;
    outlast(lasts).await;
    scene.cluster.set_state(0, ServerState::Up).await;

    drop(silence);
    wait_until("the damage is healed", async || {
        scene.cluster.usage(0).await.healed_blocks == 1
    })
    .await;
    other.kill();
    scene.server(spare).kill();
    job.assert_exact().await;
}

#[test]
fn damage_that_a_drain_could_not_heal_is_healed_once_the_other_replica_is_back() {
    scenario(async || heal_after_a_drain(Duration::from_secs(15)).await);
}

#[test]
fn damage_is_healed_even_if_its_drain_is_called_off_in_the_middle_of_healing() {
    scenario(async || heal_after_a_drain(Duration::ZERO).await);
}
