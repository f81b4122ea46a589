//! Moving data out, and what that costs in requests.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use faro_blockstore::BlockStore;
use faro_faulty_storage::{BucketFault, FaultyBucket};
use faro_proto::StorageLevel::{DiskOnly, MemoryAndDisk, MemoryOnly};
use futures::future::join_all;

use super::{LIMIT_BYTES, attached, config, empty, open, upload};
use crate::sim::FaultyDisk;
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_shuffle_many_times_the_disk_limit_completes_however_slow_the_bucket() {
    for (level, limit_bytes) in [(MemoryAndDisk, LIMIT_BYTES), (DiskOnly, 16 << 20)] {
        let (flaky, disk) = (FaultyBucket::default(), FaultyDisk::new(0));
        flaky.set_rule(|verb, _| (verb == "put").then_some(BucketFault::Slow));
        let mut config = config(&disk, &flaky.bucket());
        config.disk_limit_bytes = Some(limit_bytes);
        let store = BlockStore::open(config).await.unwrap();
        let stored = slices(0, 0..80, 100, 20 * KIB);
        join_all(stored.chunks(20).map(async |share| {
            for slice in share {
                slice.clone().at(level).put(&store).await.unwrap();
                assert!(store.stats().disk_bytes <= limit_bytes);
            }
        }))
        .await;
        assert_holds(&store, &stored).await;
        store.shutdown().await.unwrap();
        let stats = store.stats();
        assert_eq!((stats.memory_stored_bytes, stats.lost_bytes), (0, 0));
        assert!(stats.bucket_bytes > 3 * limit_bytes && stats.uploaded_bytes > stats.bucket_bytes);
        assert_eq!(store.tiles()[0].bucket_bytes, stats.bucket_bytes);
        store.remove_app(&app()).await.unwrap();
        until_empty(&store).await;
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_moves_below_the_high_water_mark_and_then_the_coldest_tile_does() {
    let (flaky, disk) = (FaultyBucket::default(), FaultyDisk::new(0));
    let mut config = config(&disk, &flaky.bucket());
    config.disk_limit_bytes = Some(64 << 20);
    let store = BlockStore::open(config).await.unwrap();
    let tiles = [0, 1, 2, 3, 4, 5, 6].map(|shuffle| [slice(shuffle, 0, 7, MIB).at(DiskOnly)]);
    for tile in &tiles[..6] {
        put_all(&store, tile).await;
    }
    assert_holds(&store, &tiles[0]).await;
    assert!(flaky.log.lock().is_empty());
    put_all(&store, &tiles[6]).await;
    until("a tile has left the disk", || {
        disk.count_files(".data") == 6
    })
    .await;
    let moved = store.tiles().into_iter().filter(|tile| tile.is_in_bucket);
    let moved: Vec<_> = moved.map(|tile| (tile.id, tile.disk_bytes)).collect();
    assert_eq!(moved, [(tile(1), 0)]);
    let log = flaky.log.lock();
    let puts = log.iter().filter(|(verb, _)| *verb == "put");
    let endings: Vec<_> = puts
        .filter_map(|(_, path)| path.rsplit(['/', '.']).next())
        .collect();
    assert_eq!(endings, ["lease", "data", "index"]);
}

#[tokio::test(start_paused = true)]
async fn emptying_moves_all_but_memory_only_slices() {
    let flaky = FaultyBucket::default();
    let store = open(&flaky.bucket()).await;
    let kept = [
        slices(0, 0..20, 10, 100 * KIB),
        vec![slice(1, 0, 3, 100).at(DiskOnly)],
        slices(2, 0..3, 0, 0),
    ];
    let volatile = [slice(3, 0, 1, KIB).at(MemoryOnly)];
    put_all(&store, &kept.concat()).await;
    put_all(&store, &volatile).await;
    assert!(store.tiles().iter().all(|tile| !tile.is_in_bucket));
    store.set_emptying(true);
    until("the three tiles are in the bucket", || {
        let moved = store.tiles().into_iter().map(|tile| tile.is_in_bucket);
        moved.eq([true, true, true, false]) && store.stats().disk_bytes == 0
    })
    .await;
    assert_holds(&store, &volatile).await;
    for (shuffle, stored) in (0..).zip(&kept) {
        let other = attached(&flaky.bucket(), shuffle).await;
        assert_holds(&other, stored).await;
        assert_eq!(listed(&other, &tile(shuffle)).await.len(), stored.len());
    }
}

#[tokio::test(start_paused = true)]
async fn requests_follow_bytes_and_not_partitions() {
    for partitions in [200, 10_000] {
        let flaky = FaultyBucket::default();
        let mut config = config(&FaultyDisk::new(0), &flaky.bucket());
        config.memory_bytes = Some(128 << 20);
        config.disk_limit_bytes = Some(400 << 20);
        let store = BlockStore::open(config.clone()).await.unwrap();
        let stored = slices(0, 0..128, partitions, 4 * MIB / partitions as usize);
        put_all(&store, &stored).await;
        empty(&store).await;
        let writes_per_gib = 2 * store.stats().bucket_writes;
        drop(store);

        config.volumes = super::config(&FaultyDisk::new(1), &flaky.bucket()).volumes;
        config.bucket = Some(flaky.bucket());
        let store = BlockStore::open(config).await.unwrap();
        super::attach(&store, 0).await;
        let next = AtomicU32::new(0);
        join_all((0..8).map(async |_| {
            while let Some(partition) = Some(next.fetch_add(1, Relaxed)).filter(|n| *n < partitions)
            {
                let page = store
                    .read(&request(&stored, partition..partition + 1))
                    .await;
                assert_eq!(page.unwrap().blocks.len(), stored.len());
            }
        }))
        .await;
        let reads_per_gib = 2 * store.stats().bucket_reads;
        println!(
            "{partitions} partitions: {writes_per_gib} writes and {reads_per_gib} reads per GiB"
        );
        let (read_mib, stored_mib) = (
            *flaky.bytes_read.lock() >> 20,
            store.stats().bucket_bytes >> 20,
        );
        println!("{read_mib} MiB were fetched to read {stored_mib} MiB");
        assert!(writes_per_gib <= 64 && reads_per_gib <= 1000);
        assert!(read_mib <= stored_mib * 5 / 4);
        let blocks = read_all(&store, request(&stored[..64], 0..partitions / 4)).await;
        assert!(is_exact(&blocks.unwrap(), &stored[..64], 0..partitions / 4));
    }
}

#[tokio::test(start_paused = true)]
async fn concurrent_readers_share_one_request() {
    let flaky = FaultyBucket::default();
    let stored = slices(0, 0..10, 100, 100);
    upload(&flaky.bucket(), &stored).await;
    let store = attached(&flaky.bucket(), 0).await;
    let before = store.stats().bucket_reads;
    join_all((0..100).map(|partition| assert_reads(&store, &stored, partition..partition + 1)))
        .await;
    assert!(store.stats().bucket_reads - before <= 4);
}

#[tokio::test(start_paused = true)]
async fn read_ahead_gives_way_to_writers() {
    let flaky = FaultyBucket::default();
    let stored = slices(0, 0..10, 100, 20 * KIB);
    let store = upload(&flaky.bucket(), &stored).await;
    for partition in 0..100 {
        assert_reads(&store, &stored, partition..partition + 1).await;
    }
    assert!(store.stats().memory_used_bytes > 4 << 20);
    let mut held = Vec::new();
    for _ in 0..19 {
        held.push(slice(1, 0, 1, MIB).reserve(&store).await.unwrap());
    }
    assert_holds(&store, &stored).await;
}

#[tokio::test(start_paused = true)]
async fn a_store_whose_disk_has_only_its_reserve_left_is_emptied_all_the_same() {
    let (flaky, disk) = (FaultyBucket::default(), FaultyDisk::new(0));
    let mut config = config(&disk, &flaky.bucket());
    config.disk_reserve_bytes = Some(u64::MAX);
    let store = BlockStore::open(config).await.unwrap();
    let stored = slices(0, 0..12, 10, 100 * KIB);
    put_all(&store, &stored).await;
    empty(&store).await;
    assert_holds(&attached(&flaky.bucket(), 0).await, &stored).await;
}
