//! What a server remembers of damage ends with the tile.

use std::time::Duration;

use crate::fixture::*;

#[test]
fn damage_is_counted_anew_in_a_tile_that_was_removed_and_written_again() {
    scenario(async || {
        let mut scene = Scene::new(Setup::servers(1)).await;
        let (size, level) = (Size { maps: 1, ..SMALL }, StorageLevel::DiskOnly);
        for round in 1..=2 {
            scene.switch_to("reused").await;
            let job = Job::plan(&scene.client, &scene.app, ShuffleId(0), size, level, 1).await;
            let (job, disk) = (job.write_all().await, &scene.server(0).disks[0]);
            let mut files = disk.files().into_iter();
            let (name, bytes) = files.find(|(name, _)| name.ends_with(".data")).unwrap();
            assert!(disk.flip_byte(&name, bytes / 2));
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
