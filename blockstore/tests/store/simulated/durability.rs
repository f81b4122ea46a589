//! What outlasts a power cut, and at what cost in syncs.

use std::time::Duration;

use faro_blockstore::{BlockStore, DiskState, ErrorKind};
use faro_proto::ShuffleId;
use faro_proto::StorageLevel::DiskOnly;
use faro_proto::limits::MAX_REMOVALS;
use futures::future::try_join_all;

use crate::sim::{self, fresh, reopen_after_power_cut};
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn small_disk_only_slices_of_many_tiles_share_a_sync() {
    let (store, disks) = fresh::<1>().await;
    disks[0].take_count("sync");
    let stored: Vec<_> = (0..500)
        .map(|shuffle| slice(shuffle, 0, 4, 100).at(DiskOnly))
        .collect();
    try_join_all(stored.iter().map(|slice| slice.put(&store)))
        .await
        .unwrap();
    assert!(disks[0].take_count("sync") <= 10);
    let store = reopen_after_power_cut(store, &disks).await;
    for slice in stored.chunks(1) {
        assert_holds(&store, slice).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_journal_stays_small_however_much_goes_through_it() {
    let (store, disks) = fresh::<1>().await;
    let stored: Vec<_> = (0..500)
        .map(|map| slice(0, map, 10, 10 * KIB).at(DiskOnly))
        .collect();
    put_all(&store, &stored).await;
    store.shutdown().await.unwrap();
    assert!(disks[0].used_bytes() - store.stats().disk_bytes < 21 << 20);
    let store = reopen_after_power_cut(store, &disks).await;
    assert_eq!(store.stats().memory_stored_bytes, 0);
    assert_holds(&store, &stored).await;
}

#[tokio::test(start_paused = true)]
async fn a_resend_is_not_acknowledged_while_the_first_copy_is_not_durable() {
    for block_bytes in [KIB, MIB] {
        let (store, disks) = fresh::<1>().await;
        let sent = [slice(0, 0, 1, block_bytes).at(DiskOnly)];
        disks[0].lock().faults.error = 1.0;
        for _ in 0..2 {
            assert!(sent[0].put(&store).await.is_err());
        }
        disks[0].lock().faults.error = 0.0;
        until("the disk works", || {
            store.stats().disks[0].state == DiskState::Ok
        })
        .await;
        put_all(&store, &sent).await;
        assert_holds(&reopen_after_power_cut(store, &disks).await, &sent).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_removal_covers_a_disk_that_was_away_and_outlasts_the_loss_of_another() {
    let (store, disks) = fresh::<3>().await;
    let stored = slices(0, 0..60, 1, MIB);
    put_all(&store, &stored).await;
    store.shutdown().await.unwrap();
    drop(store);
    let store = sim::open(&disks[..2]).await;
    store.remove_app(&app()).await.unwrap();
    drop(store);
    assert!(disks[2].count_files(".data") > 0);
    let store = sim::open(&disks[1..]).await;
    assert_eq!(read_error(&store, &stored).await, Some(ErrorKind::Unknown));
    until("its files go", || disks[2].count_files(".data") == 0).await;
}

#[tokio::test(start_paused = true)]
async fn the_oldest_marks_are_forgotten_unless_they_still_hide_data() {
    let (store, disks) = fresh::<1>().await;
    put_all(&store, &slices(0, 0..10, 1, KIB)).await;
    let (app, last) = (app(), MAX_REMOVALS as u32 + 1);
    for batch in Vec::from_iter(0..=last).chunks(1000) {
        let removals = batch
            .iter()
            .map(|shuffle| store.remove_shuffle(&app, ShuffleId(*shuffle), 1));
        try_join_all(removals).await.unwrap();
    }
    store.shutdown().await.unwrap();
    let store = reopen_after_power_cut(store, &disks).await;
    let marks = [0, 1, 3, last].map(|shuffle| store.removal_mark(&app, ShuffleId(shuffle)));
    assert_eq!(marks, [Some(1), None, Some(1), Some(1)]);
}

#[tokio::test(start_paused = true)]
async fn a_stale_journal_is_not_played_while_a_newer_one_cannot_be_read() {
    let (store, disks) = fresh::<2>().await;
    let stored = [0, 1].map(|map| slice(0, map, 1, KIB).at(DiskOnly));
    put_all(&store, &stored[..1]).await;
    disks[0].lock().faults.error = 1.0;
    put_all(&store, &stored[1..]).await;
    disks.iter().for_each(sim::FaultyDisk::cut_power);
    drop(store);
    disks[0].lock().faults.error = 0.0;
    disks[1].lock().faults.unreadable = true;
    let refusal = BlockStore::open(sim::config(&disks)).await.unwrap_err();
    assert!(refusal.to_string().contains(".journal"), "{refusal}");
    disks[1].lock().faults.unreadable = false;
    assert_holds(&sim::open(&disks).await, &stored).await;
}

#[tokio::test(start_paused = true)]
async fn a_start_during_which_a_disk_falters_fails_or_has_all_segments() {
    let (store, disks) = fresh::<1>().await;
    let stored = [0, 1, 2].map(|shuffle| slice(shuffle, 0, 1, KIB));
    put_all(&store, &stored).await;
    store.shutdown().await.unwrap();
    drop(store);
    disks[0].lock().faults.latency = Duration::from_millis(2);
    let mut starts = 0;
    for (after_ms, for_ms) in (0..40).flat_map(|after_ms| [(after_ms, 2), (after_ms, 100)]) {
        let faltering = async {
            tokio::time::sleep(Duration::from_millis(after_ms)).await;
            disks[0].lock().faults.error = 1.0;
            tokio::time::sleep(Duration::from_millis(for_ms)).await;
            disks[0].lock().faults.error = 0.0;
        };
        if let (Ok(store), ()) = tokio::join!(BlockStore::open(sim::config(&disks)), faltering) {
            for of_one_tile in stored.chunks(1) {
                assert_holds(&store, of_one_tile).await;
            }
            starts += 1;
        }
        disks[0].kill();
    }
    assert!(starts > 0);
}

#[tokio::test(start_paused = true)]
async fn a_replica_count_that_recovery_would_take_for_damage_is_refused() {
    let (store, _) = fresh::<1>().await;
    let mut sent = slice(0, 0, 1, KIB).at(DiskOnly);
    sent.spec.replicas = 0;
    assert_eq!(kind(sent.put(&store).await), Some(ErrorKind::Invalid));
    let removal = store.remove_attempt(&sent.tile, sent.spec, attempt(0));
    assert_eq!(kind(removal.await), Some(ErrorKind::Invalid));
}
