//! How many reads a request takes, and of what size.

use std::time::Duration;

use faro_blockstore::{BlockStore, ErrorKind};
use faro_proto::{ShuffleId, SliceName};
use futures::future::join_all;
use tokio::time::{Instant, sleep};

use crate::sim::{FaultyDisk, fresh, reopen_after_power_cut};
use crate::support::*;

/// A store that has `slices` on disk, and nothing in any cache.
async fn cold(slices: &[Slice]) -> (BlockStore, FaultyDisk) {
    let (store, disks) = fresh::<1>().await;
    put_all(&store, slices).await;
    store.shutdown().await.unwrap();
    let store = reopen_after_power_cut(store, &disks).await;
    let [disk] = disks;
    disk.lock().counts.clear();
    (store, disk)
}

#[tokio::test(start_paused = true)]
async fn a_partition_of_many_maps_takes_one_read_and_comes_in_one_piece() {
    let stored = slices(0, 0..500, 40, 300);
    let (store, disk) = cold(&stored).await;
    let page = store.read(&request(&stored, 17..18)).await.unwrap();
    assert!(is_exact(&blocks_of(&page), &stored, 17..18));
    assert_eq!((page.data.len(), disk.take_count("data read")), (1, 1));
    assert!(disk.take_count("index read") <= 3);
}

#[tokio::test(start_paused = true)]
async fn small_partitions_read_in_order_are_read_ahead() {
    let stored = slices(0, 0..20, 1000, 50);
    let (store, disk) = cold(&stored).await;
    for partition in 0..1000 {
        assert_reads(&store, &stored, partition..partition + 1).await;
    }
    assert!(disk.take_count("data read") <= 5);
    assert!(disk.take_count("data bytes read") <= 1_100_000);
}

#[tokio::test(start_paused = true)]
async fn readers_that_advance_together_read_each_byte_once_and_seldom_wait() {
    let stored = slices(0, 0..4, 4000, 250);
    let (store, disk) = cold(&stored).await;
    store.partition_bytes(&tile(0)).await.unwrap();
    disk.lock().faults.latency = Duration::from_millis(10);
    let mut waits = 0;
    for first in (0..4000).step_by(8) {
        let began = Instant::now();
        let readers = (first..first + 8).rev();
        join_all(readers.map(|partition| assert_reads(&store, &stored, partition..partition + 1)))
            .await;
        waits += u32::from(began.elapsed() > Duration::ZERO);
        sleep(Duration::from_millis(1)).await;
    }
    assert!(disk.take_count("data bytes read") <= 4_000_000 * 110 / 100);
    assert!(waits <= 1, "{waits}");
}

#[tokio::test(start_paused = true)]
async fn readers_far_apart_are_not_read_ahead_of_in_vain() {
    let stored = slices(0, 0..4, 4000, 500);
    let (store, disk) = cold(&stored).await;
    store.partition_bytes(&tile(0)).await.unwrap();
    for partition in (0..200).flat_map(|step| [0, 1000, 2000, 3000].map(|start| start + step)) {
        assert_reads(&store, &stored, partition..partition + 1).await;
    }
    let (read, wanted) = (disk.take_count("data bytes read"), 800 * 2000);
    assert!(read <= 8 * wanted, "{read}");
}

#[tokio::test(start_paused = true)]
async fn a_failure_to_read_ahead_fails_no_later_read() {
    let stored = slices(0, 0..20, 1000, 50);
    let (store, disk) = cold(&stored).await;
    store.partition_bytes(&tile(0)).await.unwrap();
    assert_reads(&store, &stored, 0..1).await;
    disk.lock().faults.hung = true;
    assert_reads(&store, &stored, 200..201).await;
    sleep(Duration::from_secs(40)).await;
    disk.lock().faults.hung = false;
    sleep(Duration::from_secs(5)).await;
    assert_reads(&store, &stored, 300..301).await;
}

#[tokio::test(start_paused = true)]
async fn map_ranges_of_a_hot_partition_read_only_their_own_bytes() {
    let stored = slices(0, 0..100, 1, 200_000);
    let (store, disk) = cold(&stored).await;
    for range in stored.chunks(2) {
        assert_holds(&store, range).await;
    }
    assert!(disk.take_count("data bytes read") <= 20_000_000 * 102 / 100);
}

#[tokio::test(start_paused = true)]
async fn one_map_is_found_without_reading_the_whole_index() {
    let stored = slices(0, 0..100, 5000, 2);
    let (store, disk) = cold(&stored).await;
    assert_reads(&store, &stored[50..51], 4000..4001).await;
    assert!(disk.take_count("index read") <= 3);
    assert!(disk.take_count("index bytes read") <= 20_000);
}

#[tokio::test(start_paused = true)]
async fn a_new_attempt_is_put_without_reading_any_index() {
    let (store, disk) = cold(&slices(0, 0..30, 1, MIB)).await;
    put_all(&store, &slices(0, 30..31, 1, KIB)).await;
    assert_eq!(disk.take_count("index read"), 0);
}

#[tokio::test(start_paused = true)]
async fn partition_sizes_come_from_indexes_and_leave_out_what_was_removed() {
    let stored = slices(0, 0..10, 1000, 7);
    let (store, disk) = cold(&stored).await;
    let name = SliceName {
        attempt: attempt(10),
        run: 0,
    };
    let in_memory = Slice::new(tile(0), name, [(3, 100), (5000, 9)].into_iter());
    put_all(&store, &[in_memory]).await;
    // One tenth at a time is too little for a merge, so the removed blocks stay in the index.
    store.remove_shuffle(&app(), ShuffleId(0), 0).await.unwrap();
    let (id, spec) = (tile(0), stored[0].spec);
    store.remove_attempt(&id, spec, attempt(4)).await.unwrap();
    let mut expected: Vec<_> = (0..1000).map(|partition| (partition, 8 * 7)).collect();
    expected[3].1 += 100;
    expected.push((5000, 9));
    assert_eq!(store.partition_bytes(&id).await.unwrap(), expected);
    assert_eq!(disk.take_count("data read"), 0);
    let unknown = store.partition_bytes(&tile(1)).await;
    assert_eq!(kind(unknown), Some(ErrorKind::Unknown));
}
