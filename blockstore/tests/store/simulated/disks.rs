//! Disks that are full, failing, hung or slow.

use std::time::Duration;

use faro_blockstore::{BlockStore, DiskState, ErrorKind};
use faro_proto::ShuffleId;
use faro_proto::StorageLevel::DiskOnly;
use rustix::io::Errno;

use crate::sim::{self, DiskModel, FaultyDisk, fresh};
use crate::support::*;

async fn until_state(store: &BlockStore, disk: usize, state: DiskState) {
    until(&format!("disk {disk} is {state}"), || {
        store.stats().disks[disk].state == state
    })
    .await;
}

/// Breaks one disk of two in mid-write, and mends it later.
async fn work_moves_and_returns(state: DiskState, set_broken: impl Fn(&mut DiskModel, bool)) {
    let (store, [bad, _]) = fresh().await;
    let stored = slices(0, 0..60, 20, 50 * KIB);
    put_all(&store, &stored[..16]).await;
    until("evictions are under way", || {
        store.stats().memory_work_bytes > 0
    })
    .await;
    set_broken(&mut bad.lock(), true);
    put_all(&store, &stored[16..]).await;
    until_state(&store, 0, state).await;
    let used_bytes = store.stats().disks[0].used_bytes;
    let later = slices(1, 0..40, 1, MIB);
    put_all(&store, &later).await;
    assert_holds(&store, &later).await;
    store
        .remove_shuffle(&app(), ShuffleId(1), u64::MAX)
        .await
        .unwrap();
    assert!(store.stats().disks[0].used_bytes <= used_bytes);

    set_broken(&mut bad.lock(), false);
    until_state(&store, 0, DiskState::Ok).await;
    put_all(&store, &slices(2, 0..40, 1, MIB)).await;
    until("the disk is used again", || {
        store.stats().disks[0].used_bytes > used_bytes
    })
    .await;
    assert_holds(&store, &stored).await;
    store.remove_app(&app()).await.unwrap();
    until_empty(&store).await;
}

#[tokio::test(start_paused = true)]
async fn a_failing_disk_gets_no_work_until_it_recovers() {
    work_moves_and_returns(DiskState::Failing, |sim, broken| {
        sim.faults.error = f64::from(broken)
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_hung_disk_gets_no_work_until_it_recovers() {
    work_moves_and_returns(DiskState::Hung, |sim, broken| sim.faults.hung = broken).await;
}

#[tokio::test(start_paused = true)]
async fn a_full_disk_gets_no_work_until_it_has_room() {
    work_moves_and_returns(DiskState::Full, |sim, broken| {
        sim.capacity_bytes = u64::from(!broken) << 30
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_read_from_a_hung_disk_fails_and_nothing_is_lost() {
    let (store, [disk]) = fresh().await;
    let stored = [slice(0, 0, 1, MIB).at(DiskOnly)];
    put_all(&store, &stored).await;
    disk.lock().faults.hung = true;
    assert_eq!(read_error(&store, &stored).await, Some(ErrorKind::Io));
    disk.lock().faults.hung = false;
    until_state(&store, 0, DiskState::Ok).await;
    assert_holds(&store, &stored).await;
}

#[tokio::test(start_paused = true)]
async fn a_passing_shortage_is_not_blamed_on_the_disk() {
    use Errno as E;
    for errno in [E::AGAIN, E::INTR, E::NOMEM, E::MFILE, E::NFILE, E::NOBUFS] {
        let (store, [disk]) = fresh().await;
        disk.lock().faults.shortage = Some(errno);
        let stored = [slice(0, 0, 1, MIB).at(DiskOnly)];
        let passing = async {
            for _ in 0..150 {
                tokio::time::sleep(Duration::from_millis(10)).await;
                assert_eq!(store.stats().disks[0].state, DiskState::Ok, "{errno}");
            }
            disk.lock().faults.shortage = None;
        };
        tokio::join!(passing, put_all(&store, &stored));
        assert!(disk.take_count("shortage") > 0);
        assert_holds(&store, &stored).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_shortage_that_does_not_pass_fails_writers_and_a_shutdown_in_the_end() {
    let (store, [disk]) = fresh().await;
    disk.lock().faults.shortage = Some(Errno::NOMEM);
    let waiting = async {
        let put = slice(0, 0, 1, MIB).at(DiskOnly).put(&store).await;
        [kind(put), kind(store.shutdown().await)]
    };
    let outcomes = tokio::time::timeout(Duration::from_secs(60), waiting).await;
    assert_eq!(outcomes, Ok([Some(ErrorKind::Full); 2]));
}

#[tokio::test(start_paused = true)]
async fn a_slow_disk_stays_in_service() {
    let (store, [disk]) = fresh().await;
    disk.lock().faults.latency = Duration::from_secs(20);
    let stored = slices(0, 0..40, 1, MIB);
    for slice in &stored {
        slice.put(&store).await.unwrap();
        assert_eq!(store.stats().disks[0].state, DiskState::Ok);
    }
    assert_holds(&store, &stored).await;
}

#[tokio::test(start_paused = true)]
async fn every_block_is_readable_at_each_step_of_an_eviction() {
    let (store, [disk]) = fresh().await;
    let stored = slices(0, 0..16, 20, 50 * KIB);
    disk.lock().faults.steps_left = Some(0);
    put_all(&store, &stored).await;
    let mut steps = 0;
    while disk.lock().faults.steps_left == Some(0) {
        assert_holds(&store, &stored).await;
        disk.lock().faults.steps_left = Some(1);
        tokio::time::sleep(Duration::from_millis(300)).await;
        steps += 1;
    }
    assert!(steps > 5 && store.stats().evicted_bytes > 0, "{steps}");
    assert_holds(&store, &stored).await;
}

/// What each of two disks gets of 200 MiB, after `handicap` is applied to the first.
async fn spread(handicap: impl Fn(&mut DiskModel)) -> [u64; 2] {
    let disks = [0, 1].map(FaultyDisk::new);
    handicap(&mut disks[0].lock());
    let store = sim::open(&disks).await;
    for shuffle in 0..25 {
        put_all(&store, &slices(shuffle, 0..2, 4, MIB)).await;
    }
    disks.map(|disk| disk.used_bytes())
}

#[tokio::test(start_paused = true)]
async fn disks_are_chosen_by_free_space_and_queue_depth() {
    let [first, second] = spread(|_| {}).await;
    assert!(
        first < 2 * second && second < 2 * first,
        "{first} and {second}"
    );
    let [small, large] = spread(|sim| sim.capacity_bytes /= 8).await;
    assert!(2 * small < large, "{small} and {large}");
    let [slow, fast] = spread(|sim| sim.faults.latency *= 20).await;
    assert!(2 * slow < fast, "{slow} and {fast}");
}

#[tokio::test(start_paused = true)]
async fn the_reserve_stays_free_and_writers_resume_after_a_removal() {
    let disks = [FaultyDisk::new(0)];
    disks[0].lock().capacity_bytes = 100 << 20;
    let mut config = sim::config(&disks);
    config.disk_reserve_bytes = Some(60 << 20);
    let store = BlockStore::open(config).await.unwrap();
    let stored = slices(0, 0..100, 1, MIB);
    let mut accepted = 0;
    while stored[accepted].put(&store).await.is_ok() {
        accepted += 1;
    }
    assert_eq!(
        kind(stored[accepted].put(&store).await),
        Some(ErrorKind::Full)
    );
    assert_eq!(store.stats().disks[0].state, DiskState::Full);
    assert!((30 << 20..=40 << 20).contains(&disks[0].used_bytes()));
    assert_holds(&store, &stored[..accepted]).await;
    store
        .remove_shuffle(&app(), ShuffleId(0), u64::MAX)
        .await
        .unwrap();
    until_state(&store, 0, DiskState::Ok).await;
    put_all(&store, &slices(1, 0..40, 1, MIB)).await;
}

#[tokio::test(start_paused = true)]
async fn usable_space_is_what_the_reserve_and_the_limit_leave() {
    for (limit, usable) in [(None, 40), (Some(50), 40), (Some(30), 30)] {
        let disks = [FaultyDisk::new(0)];
        disks[0].lock().capacity_bytes = 100 << 20;
        let mut config = sim::config(&disks);
        config.disk_reserve_bytes = Some(60 << 20);
        config.disk_limit_bytes = limit.map(|mib| mib << 20);
        let store = BlockStore::open(config).await.unwrap();
        put_all(&store, &[slice(0, 0, 2, MIB).at(DiskOnly)]).await;
        let disk = store.stats().disks.remove(0);
        let room = disk.usable_bytes + disk.used_bytes;
        assert!(disk.used_bytes > 2 << 20 && room.abs_diff(usable << 20) < 4096);
    }
}

#[tokio::test(start_paused = true)]
async fn segments_stay_within_the_limit_of_each_disk() {
    let disks = [0, 1].map(FaultyDisk::new);
    let mut config = sim::config(&disks);
    config.disk_limit_bytes = Some(25 << 20);
    let store = BlockStore::open(config).await.unwrap();
    let stored = slices(0, 0..100, 1, MIB);
    let mut accepted = 0;
    while stored[accepted].put(&store).await.is_ok() {
        accepted += 1;
    }
    for (stats, disk) in store.stats().disks.iter().zip(&disks) {
        assert_eq!(stats.state, DiskState::Full);
        assert!((16 << 20..=25 << 20).contains(&disk.used_bytes()));
    }
    assert_holds(&store, &stored[..accepted]).await;
    store.remove_app(&app()).await.unwrap();
    put_all(&store, &slices(1, 0..40, 1, MIB)).await;
}

#[tokio::test(start_paused = true)]
async fn a_removal_is_recorded_on_a_disk_with_no_byte_free() {
    let (store, disks) = fresh::<1>().await;
    put_all(&store, &[slice(0, 0, 1, MIB).at(DiskOnly)]).await;
    let used_bytes = disks[0].used_bytes();
    disks[0].lock().capacity_bytes = used_bytes;
    store.remove_shuffle(&app(), ShuffleId(0), 5).await.unwrap();
    let store = sim::reopen_after_power_cut(store, &disks).await;
    assert_eq!(store.removal_mark(&app(), ShuffleId(0)), Some(5));
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_with_no_working_disk_says_so() {
    let (store, [disk]) = fresh().await;
    put_all(&store, &slices(0, 0..1, 1, KIB)).await;
    disk.lock().faults.error = 1.0;
    assert_eq!(kind(store.shutdown().await), Some(ErrorKind::Full));
}

#[tokio::test(start_paused = true)]
async fn a_merge_does_not_try_a_bad_sector_again_and_again() {
    let (store, [disk]) = fresh().await;
    let stored: Vec<_> = (0..8)
        .map(|map| slice(0, map, 1, 200 * KIB).at(DiskOnly))
        .collect();
    put_all(&store, &stored[..7]).await;
    disk.lock().faults.unreadable = true;
    put_all(&store, &stored[7..]).await;
    until_state(&store, 0, DiskState::Failing).await;
    until_state(&store, 0, DiskState::Ok).await;
    let reads = || disk.take_count("index read") + disk.take_count("data read");
    assert!(reads() > 0);
    tokio::time::sleep(Duration::from_secs(60)).await;
    assert_eq!(reads(), 0);
    disk.lock().faults.unreadable = false;
    assert_holds(&store, &stored).await;
}
