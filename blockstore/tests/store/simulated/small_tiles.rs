//! A tiny shuffle costs no file and no sync, whether memory runs short or the store stops.

use std::ops::Range;
use std::time::Duration;

use faro_blockstore::{BlockStore, ErrorKind};
use faro_proto::StorageLevel::{DiskOnly, MemoryAndDisk, MemoryOnly};
use faro_proto::{AppId, ShuffleId};
use futures::future::try_join_all;
use tokio::time::{sleep, timeout};

use crate::sim::{self, FaultyDisk, fresh, reopen_after_power_cut};
use crate::support::*;

/// The clock only moves when every task waits, so the workers have finished after this long.
const SETTLED: Duration = Duration::from_secs(60);

/// The shuffle that is not tiny.
const LARGE: u32 = u32::MAX;

/// Shuffles of 200 bytes, as a streaming job leaves them.
fn tiny(shuffles: Range<u32>) -> Vec<Slice> {
    shuffles.map(|shuffle| slice(shuffle, 0, 4, 50)).collect()
}

async fn open(disks: &[FaultyDisk], budget_mib: u64) -> BlockStore {
    let mut config = sim::config(disks);
    config.memory_bytes = Some(budget_mib << 20);
    BlockStore::open(config).await.unwrap()
}

async fn assert_holds_each(store: &BlockStore, slices: &[Slice]) {
    for of_tile in slices.chunk_by(|a, b| a.tile == b.tile) {
        assert_holds(store, of_tile).await;
    }
}

async fn remove_shuffles(store: &BlockStore, slices: &[Slice]) {
    let tiles = slices.iter().map(|slice| &slice.tile);
    let removals = tiles.map(|tile| store.remove_shuffle(&tile.app, tile.shuffle, 0));
    try_join_all(removals).await.unwrap();
}

async fn restart(store: BlockStore, disks: &[FaultyDisk]) -> BlockStore {
    store.shutdown().await.unwrap();
    reopen_after_power_cut(store, disks).await
}

fn tiny_tiles_on_disk(store: &BlockStore) -> usize {
    let tiles = store.tiles().into_iter();
    let on_disk = tiles.filter(|tile| tile.disk_bytes > 0 && tile.id.shuffle.0 != LARGE);
    on_disk.count()
}

fn journal_of(disk: &FaultyDisk) -> (String, u64) {
    let mut files = disk.files().into_iter();
    files.rfind(|(name, _)| name.ends_with(".journal")).unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_large_push_costs_as_much_after_many_tiny_shuffles_as_without_them() {
    // With 64 MiB, the tiny shuffles take almost all the bookkeeping that eviction leaves alone.
    for (budget_mib, count) in [(128, 10_000), (64, 9_000)] {
        let mut costs = Vec::new();
        for before in [Vec::new(), tiny(0..count)] {
            let disks = [FaultyDisk::new(0)];
            let store = open(&disks, budget_mib).await;
            put_all(&store, &before).await;
            put_all(&store, &slices(LARGE, 0..160, 4, 256 * KIB)).await;
            sleep(SETTLED).await;
            costs.push([store.stats().segments, disks[0].take_count("sync")]);
            assert_holds_each(&store, &before).await;
        }
        println!("segments and syncs with {budget_mib} MiB: {costs:?}");
        assert!(costs[1][0] <= costs[0][0] + 2, "{costs:?}");
        assert!(costs[1][1] <= costs[0][1] * 3 / 2, "{costs:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn tiny_shuffles_do_not_keep_the_pages_of_a_large_shuffles_small_slices() {
    let (store, [_]) = fresh().await;
    let large = slices(LARGE, 0..8000, 4, KIB);
    for (one, some) in tiny(0..2000).chunks(1).zip(large.chunks(4)) {
        put_all(&store, one).await;
        put_all(&store, some).await;
    }
    assert_eq!(tiny_tiles_on_disk(&store), 0);
}

#[tokio::test(start_paused = true)]
async fn small_tiles_that_fill_memory_are_evicted_oldest_first() {
    // These run out of bookkeeping, of pages, and of pages that each shares with a large tile.
    for (count, bytes, neighbours) in [(5200, 200, 0), (200, 100 * KIB, 0), (1200, 2 * KIB, 2)] {
        let (store, [_]) = fresh().await;
        let small = Vec::from_iter((0..count).map(|shuffle| slice(shuffle, 0, 1, bytes)));
        for (one, position) in small.chunks(1).zip(0..) {
            let maps = position * neighbours..(position + 1) * neighbours;
            put_all(&store, one).await;
            put_all(&store, &slices(LARGE, maps, 1, 7000)).await;
        }
        sleep(SETTLED).await;
        let tiles = store.tiles();
        let in_memory = tiles[..small.len()].iter().map(|it| it.memory_bytes > 0);
        assert!(in_memory.is_sorted() && tiles[0].disk_bytes > 0);

        // They took up to three quarters of memory, and a large push leaves them half of it.
        let before = small.len() - tiny_tiles_on_disk(&store);
        put_all(&store, &slices(LARGE, count * 2..count * 2 + 40, 1, MIB)).await;
        let after = small.len() - tiny_tiles_on_disk(&store);
        assert!(after > before / 2, "{after} of {before} are left");
        assert_holds_each(&store, &small).await;
    }
}

#[tokio::test(start_paused = true)]
async fn small_tiles_give_way_to_reservations_and_to_memory_only_slices() {
    let small = Vec::from_iter((0..60).map(|shuffle| slice(shuffle, 0, 1, 100 * KIB)));
    let kept = Vec::from_iter((0..20).map(|map| slice(LARGE, map, 1, MIB).at(MemoryOnly)));

    let (store, [_]) = fresh().await;
    put_all(&store, &small).await;
    let reserving = try_join_all(kept.iter().map(|slice| slice.reserve(&store)));
    timeout(SETTLED, reserving).await.unwrap().unwrap();

    let (store, [_]) = fresh().await;
    put_all(&store, &small).await;
    put_all(&store, &kept).await;
    assert_holds(&store, &kept).await;
}

#[tokio::test(start_paused = true)]
async fn tiny_disk_only_shuffles_stay_in_the_journal_while_a_large_one_passes_through() {
    let disks = [FaultyDisk::new(0)];
    let store = open(&disks, 128).await;
    let stored = Vec::from_iter(tiny(0..10_000).into_iter().map(|it| it.at(DiskOnly)));
    for some in stored.chunks(100) {
        let puts = some.iter().map(|slice| slice.put(&store));
        try_join_all(puts).await.unwrap();
    }
    for slice in slices(LARGE, 0..200, 1, 100 * KIB) {
        slice.at(DiskOnly).put(&store).await.unwrap();
    }
    assert_eq!(tiny_tiles_on_disk(&store), 0);
    disks[0].cut_power();
    assert_holds_each(&open(&disks, 128).await, &stored).await;
}

#[tokio::test(start_paused = true)]
async fn stops_and_starts_with_many_tiny_shuffles_write_a_handful_of_files() {
    for (level, disk_count) in [(MemoryAndDisk, 1), (MemoryAndDisk, 3), (DiskOnly, 1)] {
        let disks = Vec::from_iter((0..disk_count).map(FaultyDisk::new));
        let mut store = sim::open(&disks).await;
        let mut stored = Vec::from_iter(tiny(0..3000).into_iter().map(|it| it.at(level)));
        stored.extend(slices(LARGE, 0..2, 4, 256 * KIB));
        put_all(&store, &stored).await;
        for _ in 0..2 {
            disks[0].take_count("sync");
            store = restart(store, &disks).await;
            sleep(SETTLED).await;
            let (files, syncs) = (disks[0].files().len(), disks[0].take_count("sync"));
            println!("{level} on {disk_count} disks: {files} files, {syncs} syncs");
            assert!(files <= 4 && syncs <= 12, "{files} files, {syncs} syncs");
            assert_holds_each(&store, &stored).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn what_a_stop_has_kept_outlasts_later_crashes_until_it_is_removed() {
    let (store, disks) = fresh::<2>().await;
    let (stored, mut reused) = (tiny(0..100), tiny(0..20));
    let other = AppId::new("other").unwrap();
    reused.iter_mut().for_each(|it| it.tile.app = other.clone());
    put_all(&store, &stored).await;
    put_all(&store, &reused).await;
    let store = restart(store, &disks).await;

    remove_shuffles(&store, &stored[..10]).await;
    let removal = store.remove_attempt(&stored[10].tile, stored[10].spec, attempt(0));
    removal.await.unwrap();
    store.remove_app(&other).await.unwrap();
    let conflict = stored[11].altered().put(&store).await;
    assert_eq!(kind(conflict), Some(ErrorKind::Conflict));
    let mut store = reopen_after_power_cut(store, &disks).await;
    assert_eq!(
        read_error(&store, &reused[..1]).await,
        Some(ErrorKind::Unknown)
    );

    let reused = Vec::from_iter(reused.iter().map(Slice::altered));
    put_all(&store, &reused).await;
    store = restart(store, &disks).await;
    for removed in stored[..11].chunks(1) {
        assert_eq!(read_error(&store, removed).await, Some(ErrorKind::Removed));
    }
    assert_holds_each(&store, &stored[11..]).await;
    assert_holds_each(&store, &reused).await;
}

#[tokio::test(start_paused = true)]
async fn the_journal_gives_back_the_room_of_removed_shuffles() {
    let (store, disks) = fresh::<1>().await;
    let stored = Vec::from_iter((0..100).map(|shuffle| slice(shuffle, 0, 1, 30 * KIB)));
    put_all(&store, &stored).await;
    let store = restart(store, &disks).await;
    assert!(journal_of(&disks[0]).1 > 2 << 20);
    for one in stored.chunks(1) {
        remove_shuffles(&store, one).await;
    }
    until("the journal shrinks", || disks[0].used_bytes() < 1 << 20).await;
}

#[tokio::test(start_paused = true)]
async fn a_power_cut_at_any_step_of_a_stop_keeps_what_the_last_stop_kept() {
    let (old, new) = (tiny(0..20), tiny(20..40));
    for steps in 0.. {
        let (store, disks) = fresh::<2>().await;
        put_all(&store, &old).await;
        let store = restart(store, &disks).await;
        put_all(&store, &new).await;
        for disk in &disks {
            disk.lock().faults.steps_left = Some(steps);
        }
        let stopped = timeout(Duration::from_secs(5), store.shutdown()).await;
        disks.iter().for_each(FaultyDisk::cut_power);
        for disk in &disks {
            disk.lock().faults.steps_left = None;
        }
        let store = reopen_after_power_cut(store, &disks).await;
        assert_holds_each(&store, &old).await;
        if let Ok(outcome) = stopped {
            outcome.unwrap();
            return assert_holds_each(&store, &new).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_stop_needs_only_one_disk_that_takes_the_journal() {
    let faults: [fn(&FaultyDisk); 2] = [
        |disk| disk.lock().faults.error = 1.0,
        |disk| disk.lock().capacity_bytes = 100,
    ];
    for fault in faults {
        let (store, disks) = fresh::<2>().await;
        let stored = tiny(0..500);
        put_all(&store, &stored).await;
        fault(&disks[0]);
        store.shutdown().await.unwrap();
        assert_eq!(disks[1].count_files(".data"), 0);
        disks[0].lock().faults.error = 0.0;
        assert_holds_each(&reopen_after_power_cut(store, &disks).await, &stored).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_stop_outlasts_a_disk_that_fails_for_a_moment() {
    let (store, disks) = fresh::<1>().await;
    let stored = tiny(0..50);
    put_all(&store, &stored).await;
    disks[0].lock().faults.error = 1.0;
    let recovering = async {
        sleep(Duration::from_millis(500)).await;
        disks[0].lock().faults.error = 0.0;
    };
    tokio::join!(store.shutdown(), recovering).0.unwrap();
    assert_holds_each(&reopen_after_power_cut(store, &disks).await, &stored).await;
}

#[tokio::test(start_paused = true)]
async fn a_disk_with_no_room_for_a_snapshot_is_not_sent_one_with_every_change() {
    let (store, disks) = fresh::<2>().await;
    let stored = tiny(0..1000);
    put_all(&store, &stored).await;
    store.shutdown().await.unwrap();
    let used_bytes = disks[0].used_bytes();
    disks[0].lock().capacity_bytes = used_bytes + 10_000;
    let store = reopen_after_power_cut(store, &disks).await;
    for one in stored[..100].chunks(1) {
        remove_shuffles(&store, one).await;
    }
    assert_eq!(disks[0].take_count("ENOSPC"), 0);
}

#[tokio::test(start_paused = true)]
async fn small_tiles_beyond_the_journals_share_of_the_budget_get_segments() {
    let disks = [FaultyDisk::new(0)];
    let store = open(&disks, 512).await;
    let stored = Vec::from_iter((0..400).map(|shuffle| slice(shuffle, 0, 1, 100 * KIB)));
    put_all(&store, &stored).await;
    store.shutdown().await.unwrap();
    assert!((30 << 20..=32 << 20).contains(&journal_of(&disks[0]).1));
    assert!(disks[0].count_files(".data") < 100);

    // The journal is now larger than the whole budget of the next start.
    let store = reopen_after_power_cut(store, &disks).await;
    assert_holds_each(&store, &stored).await;
    let store = restart(store, &disks).await;
    assert!(journal_of(&disks[0]).1 <= 4 << 20);
    assert_holds_each(&store, &stored).await;
}

#[tokio::test(start_paused = true)]
async fn a_missed_removal_is_carried_out_only_for_slices_from_before_the_stop() {
    for level in [MemoryAndDisk, DiskOnly] {
        let (store, disks) = fresh::<1>().await;
        for slice in tiny(0..20) {
            slice.at(level).put(&store).await.unwrap();
        }
        let before_last_put = store.tick();
        put_all(&store, &[slice(20, 0, 1, 1).at(level)]).await;
        store.shutdown().await.unwrap();
        let after_stop = store.tick();
        let store = reopen_after_power_cut(store, &disks).await;
        let remove = async |store: &BlockStore, tick| {
            let (app, shuffle) = (app(), Some((ShuffleId(0), 0)));
            store.remove_if_older(tick, &app, shuffle).await.unwrap()
        };
        assert!(!remove(&store, before_last_put).await);
        assert!(remove(&store, after_stop).await);

        let before_put = store.tick();
        put_all(&store, &[slice(21, 0, 1, 1).at(DiskOnly)]).await;
        let store = reopen_after_power_cut(store, &disks).await;
        assert!(!remove(&store, before_put).await);
    }
}

#[tokio::test(start_paused = true)]
async fn damage_to_what_a_stop_has_kept_is_loud_and_brings_nothing_back() {
    for disk_count in [1, 2] {
        let disks = Vec::from_iter((0..disk_count).map(FaultyDisk::new));
        let store = sim::open(&disks).await;
        let (stored, large) = (tiny(0..100), slices(LARGE, 0..10, 1, MIB));
        put_all(&store, &large).await;
        let store = restart(store, &disks).await;
        put_all(&store, &stored).await;
        let removal = store.remove_attempt(&large[0].tile, large[0].spec, attempt(0));
        removal.await.unwrap();
        store.shutdown().await.unwrap();
        let (name, bytes) = journal_of(&disks[0]);
        assert!(disks[0].flip_byte(&name, bytes / 2));

        let store = reopen_after_power_cut(store, &disks).await;
        assert_eq!(
            read_error(&store, &large[..1]).await,
            Some(ErrorKind::Removed)
        );
        match disk_count {
            1 => assert_eq!(
                read_error(&store, &stored[..1]).await,
                Some(ErrorKind::Unknown)
            ),
            _ => assert_holds_each(&store, &stored).await,
        }
    }
}
