//! Removed data leaves the disk.

use crate::fixture::*;

#[tokio::test(flavor = "multi_thread")]
async fn disk_use_levels_off_over_hundreds_of_shuffles_and_an_early_one_is_recomputed() {
    let scene = Scene::new(Shape::servers(1)).await;
    let size = Size {
        maps: 1,
        partitions: 16,
        total_bytes: MIB,
    };
    let mut jobs = Vec::new();
    for number in 0..300_usize {
        jobs.push(
            scene
                .plan(size, StorageLevel::DiskOnly, 1)
                .await
                .write_all()
                .await,
        );
        if let Some(old) = number.checked_sub(5) {
            scene
                .app
                .remove_shuffle(jobs[old].handle.shuffle(), 0)
                .await
                .unwrap();
        }
    }
    let written: u64 = jobs.iter().map(Job::stored_bytes).sum();
    wait_until("the disk holds little", async || {
        let files = scene.cluster.servers[0].files();
        files
            .iter()
            .flat_map(std::fs::metadata)
            .map(|file| file.len())
            .sum::<u64>()
            < written / 4
    })
    .await;
    let early = jobs.swap_remove(0);
    assert_eq!(
        early.read().await.unwrap_err().absence(),
        Some(Absence::Removed)
    );
    early.write_all().await.assert_exact().await;
    scene.finish().await;
}
