//! Who waits for memory, and what gives way.

use std::pin::pin;
use std::time::Duration;

use faro_blockstore::{BlockStore, ErrorKind, Reservation};
use faro_proto::AppId;
use faro_proto::StorageLevel::{MemoryAndDisk, MemoryOnly};
use futures::future::join_all;
use futures::poll;
use tokio::time::timeout;

use crate::sim::fresh;
use crate::support::*;

/// The clock only moves when every task waits, so this much means never.
const NEVER: Duration = Duration::from_secs(1000);

async fn reserve_everything(store: &BlockStore, each: &Slice) -> Vec<Reservation> {
    let mut held = Vec::new();
    while let Ok(reservation) = timeout(NEVER, each.reserve(store)).await {
        held.push(reservation.unwrap());
    }
    held
}

fn shuffles_on_disk(store: &BlockStore) -> Vec<u32> {
    let on_disk = store.tiles().into_iter().filter(|tile| tile.disk_bytes > 0);
    on_disk.map(|tile| tile.id.shuffle.0).collect()
}

#[tokio::test(start_paused = true)]
async fn eviction_takes_the_least_recently_used_tile_first() {
    let (store, _) = fresh::<1>().await;
    let tiles = [0, 1, 2, 3, 4].map(|shuffle| slices(shuffle, 0..1, 4, MIB));
    for tile in &tiles[..3] {
        put_all(&store, tile).await;
    }
    assert_holds(&store, &tiles[0]).await;
    assert!(shuffles_on_disk(&store).is_empty());
    for (tile, evicted) in [(&tiles[3], &[1][..]), (&tiles[4], &[1, 2])] {
        put_all(&store, tile).await;
        until("a tile is evicted", || {
            shuffles_on_disk(&store).len() >= evicted.len()
        })
        .await;
        assert_eq!(shuffles_on_disk(&store), evicted);
    }
}

#[tokio::test(start_paused = true)]
async fn one_apps_flood_does_not_push_out_a_small_apps_data() {
    let floods = [slices(0, 0..60, 1, MIB), slices(0, 0..10_000, 0, 0)];
    for (flood, level) in floods
        .iter()
        .flat_map(|flood| [(flood, MemoryAndDisk), (flood, MemoryOnly)])
    {
        let (store, _) = fresh::<1>().await;
        let mut small = [slice(0, 0, 4, 64 * KIB).at(level)];
        small[0].tile.app = AppId::new("small").unwrap();
        put_all(&store, &small).await;
        for slice in flood {
            slice.clone().at(level).put(&store).await.unwrap();
        }
        assert!(
            !shuffles_on_disk(&store).is_empty()
                || listed(&store, &tile(0)).await.len() < flood.len(),
            "the flood must outgrow memory"
        );
        assert_holds(&store, &small).await;
        assert_eq!(store.stats().disk_read_bytes, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_large_writer_is_not_overtaken_by_small_ones() {
    let (store, _) = fresh::<1>().await;
    let (small, large) = (slice(0, 0, 1, MIB), slice(0, 0, 4, MIB));
    let mut held = reserve_everything(&store, &small).await;
    let mut first = pin!(large.reserve(&store));
    let mut second = pin!(small.reserve(&store));
    assert!(poll!(&mut first).is_pending());
    held.truncate(held.len() - 2);
    assert!(poll!(&mut second).is_pending() && poll!(&mut first).is_pending());
    held.truncate(held.len() - 3);
    assert!(poll!(&mut second).is_pending());
    let granted = [first.await.unwrap(), second.await.unwrap()];
    drop((held, granted));
    until_empty(&store).await;
}

#[tokio::test(start_paused = true)]
async fn work_takes_all_memory_back_from_stored_data_and_reads_still_pass() {
    let (store, _) = fresh::<1>().await;
    let one = slice(1, 0, 1, MIB);
    let when_empty = reserve_everything(&store, &one).await.len();
    let stored = slices(0, 0..10, 500, 2 * KIB);
    put_all(&store, &stored).await;
    let held = reserve_everything(&store, &one).await;
    assert_eq!(
        (held.len(), store.stats().memory_stored_bytes),
        (when_empty, 0)
    );
    assert!(store.stats().memory_work_bytes >= (when_empty * MIB) as u64);
    assert_holds(&store, &stored).await;
}

#[tokio::test(start_paused = true)]
async fn a_crowd_of_writers_and_readers_stays_within_the_budget_and_finishes() {
    let (store, _) = fresh::<2>().await;
    let tiles: Vec<_> = (0..24)
        .map(|shuffle| slices(shuffle, 0..2, 100, 20 * KIB))
        .collect();
    join_all(tiles.iter().map(async |tile| {
        put_all(&store, tile).await;
        assert_holds(&store, tile).await;
        assert!(store.stats().memory_used_bytes <= BUDGET_BYTES);
    }))
    .await;
    store.remove_app(&app()).await.unwrap();
    until_empty(&store).await;
}

#[tokio::test(start_paused = true)]
async fn a_stalled_reader_pins_only_its_own_blocks() {
    let (store, _) = fresh::<1>().await;
    let stored = slices(0, 0..3, 64, 64 * KIB);
    put_all(&store, &stored).await;
    let page = store.read(&request(&stored, 5..6)).await.unwrap();
    assert_eq!(
        store.stats().memory_work_bytes,
        0,
        "large blocks are not copied"
    );
    put_all(&store, &slices(1, 0..40, 1, MIB)).await;
    assert_eq!(store.tiles()[0].memory_bytes, 0);
    store.remove_app(&app()).await.unwrap();
    until("only the pins are left", || {
        store.stats().memory_used_bytes <= 3 * 80 * KIB as u64
    })
    .await;
    assert!(is_exact(&blocks_of(&page), &stored, 5..6));
    drop(page);
    until_empty(&store).await;
}

#[tokio::test(start_paused = true)]
async fn small_slices_share_pages_and_empty_ones_are_bounded_too() {
    let (store, _) = fresh::<1>().await;
    put_all(&store, &slices(0, 0..1000, 2, 40)).await;
    assert!(store.stats().memory_used_bytes <= 112 * KIB as u64);
    put_all(&store, &slices(1, 0..20_000, 0, 0)).await;
    assert!(shuffles_on_disk(&store).contains(&1));
    assert_eq!(listed(&store, &tile(1)).await.len(), 20_000);
}

#[tokio::test(start_paused = true)]
async fn memory_only_slices_are_dropped_only_for_a_writer_and_then_reported_lost() {
    let (store, [disk]) = fresh::<1>().await;
    let stored: Vec<_> = (0..30)
        .map(|map| slice(0, map, 1, MIB).at(MemoryOnly))
        .collect();
    put_all(&store, &stored[..19]).await;
    tokio::time::sleep(NEVER).await;
    assert_eq!(store.stats().lost_bytes, 0);
    put_all(&store, &stored[19..]).await;
    let kept = listed(&store, &tile(0)).await.len();
    assert_eq!(store.stats().lost_bytes, ((30 - kept) * MIB) as u64);
    assert_eq!(read_error(&store, &stored).await, Some(ErrorKind::Lost));
    assert_holds(&store, &stored[30 - kept..]).await;
    put_all(&store, &stored[..1]).await;
    assert_holds(&store, &stored[..1]).await;
    store.shutdown().await.unwrap();
    assert_eq!(disk.count_files(".data"), 0);
}

#[tokio::test(start_paused = true)]
async fn a_writer_drops_no_memory_only_slice_whose_pages_a_reader_holds() {
    let (store, _) = fresh::<1>().await;
    let stored: Vec<_> = (0..20)
        .map(|map| slice(0, map, 1, MIB).at(MemoryOnly))
        .collect();
    put_all(&store, &stored).await;
    let mut pages = Vec::new();
    for one in stored.chunks(1) {
        pages.push(store.read(&request(one, 0..1)).await.unwrap());
    }
    let newcomer = slice(1, 0, 2, MIB).at(MemoryOnly);
    let mut putting = pin!(newcomer.put(&store));
    assert!(timeout(Duration::from_secs(5), &mut putting).await.is_err());
    assert_eq!(store.stats().lost_bytes, 0);
    pages.truncate(16);
    timeout(NEVER, putting).await.unwrap().unwrap();
    assert!(store.stats().lost_bytes <= 2 * MIB as u64);
    assert_holds(&store, &stored[..16]).await;
}

#[tokio::test(start_paused = true)]
async fn a_writer_drops_no_more_than_it_needs_of_a_tile_that_is_being_measured() {
    let (store, _) = fresh::<1>().await;
    let stored: Vec<_> = (0..20)
        .map(|map| slice(0, map, 1024, KIB).at(MemoryOnly))
        .collect();
    put_all(&store, &stored).await;
    let id = tile(0);
    let mut measuring = pin!(store.partition_bytes(&id));
    assert!(poll!(&mut measuring).is_pending());
    let newcomer = slice(1, 0, 2, MIB).at(MemoryOnly);
    let mut putting = pin!(newcomer.put(&store));
    assert!(timeout(Duration::from_secs(5), &mut putting).await.is_err());
    measuring.await.unwrap();
    timeout(NEVER, putting).await.unwrap().unwrap();
    let lost_bytes = store.stats().lost_bytes;
    assert!(lost_bytes <= 2 * MIB as u64, "{lost_bytes}");
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_refuses_writers_that_wait() {
    let (store, _) = fresh::<1>().await;
    let one = slice(0, 0, 1, MIB);
    let mut held = reserve_everything(&store, &one).await;
    let (refused, stopped) = tokio::join!(one.reserve(&store), store.shutdown());
    assert_eq!(
        (kind(refused), kind(stopped)),
        (Some(ErrorKind::Closed), None)
    );
    let late = store.put(&one.tile, one.spec, one.info, one.index, held.remove(0));
    assert_eq!(kind(late.await), Some(ErrorKind::Closed));
}

#[tokio::test(start_paused = true)]
async fn copies_that_cannot_be_evicted_leave_room_for_writers() {
    // The first runs out of pages, and the second out of bookkeeping.
    for (block_bytes, writes) in [(256 * KIB, 16), (8, 1500)] {
        let (store, [_]) = fresh().await;
        let own = [slice(0, 0, 1, block_bytes).at(MemoryOnly)];
        put_all(&store, &own).await;
        for map in 0.. {
            let copy = slice(1, map, 1, block_bytes).at(MemoryOnly);
            let mut reservation = match store.reserve_for_copy(MemoryOnly, &copy.index).await {
                Ok(reservation) => reservation,
                Err(error) => {
                    assert_eq!((error.kind(), map > 50), (ErrorKind::Full, true));
                    break;
                }
            };
            reservation.copy_from(&vec![0; block_bytes]).unwrap();
            let putting = store.put(&copy.tile, copy.spec, copy.info, copy.index, reservation);
            putting.await.unwrap();
        }
        // Almost a quarter of what memory holds, in one burst that no eviction keeps up with.
        let written = slices(2, 0..writes, 1, block_bytes);
        put_all(&store, &written).await;
        assert_eq!(store.stats().lost_bytes, 0);
        assert_holds(&store, &own).await;
        let evictable = store.reserve_for_copy(MemoryAndDisk, &written[0].index);
        evictable.await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_copy_does_not_push_out_memory_only_slices() {
    let (store, [_]) = fresh().await;
    let own = Vec::from_iter((0..18).map(|map| slice(0, map, 1, MIB).at(MemoryOnly)));
    put_all(&store, &own).await;
    // This leaves no room for the copy, unless it is evicted or the older slices are dropped.
    put_all(&store, &[slice(1, 0, 2, MIB)]).await;
    let (fitting, too_large) = (slice(2, 0, 2, MIB), slice(2, 1, 4, MIB));
    let granted = store.reserve_for_copy(MemoryAndDisk, &fitting.index).await;
    drop(granted.unwrap());
    for level in [MemoryAndDisk, MemoryOnly] {
        let refused = timeout(NEVER, store.reserve_for_copy(level, &too_large.index));
        assert_eq!(kind(refused.await.unwrap()), Some(ErrorKind::Full));
    }
    assert_eq!(store.stats().lost_bytes, 0);
    assert_holds(&store, &own).await;

    put_all(&store, &[too_large]).await;
    assert!(store.stats().lost_bytes > 0, "a writer does push them out");
}
