//! One disk that is slow or hangs holds up only the work that needs it.

use std::time::Duration;

use faro_blockstore::{BlockStore, DiskState, ErrorKind};
use faro_proto::ShuffleId;
use faro_proto::StorageLevel::{DiskOnly, MemoryOnly};
use futures::future::join_all;
use tokio::time::{Instant, sleep, timeout};

use crate::sim::{self, FaultyDisk, fresh, reopen_after_power_cut};
use crate::support::*;

const PROMPTLY: Duration = Duration::from_secs(1);

/// A store with each list of slices on the disk of the same position, and its indexes in memory.
async fn spread(stored: [&[Slice]; 2]) -> (BlockStore, [FaultyDisk; 2]) {
    let (store, disks) = fresh::<2>().await;
    drop(store);
    for (disk, slices) in disks.chunks(1).zip(stored) {
        let store = sim::open(disk).await;
        put_all(&store, slices).await;
        store.shutdown().await.unwrap();
    }
    let store = sim::open(&disks).await;
    for tile in store.tiles() {
        store.partition_bytes(&tile.id).await.unwrap();
    }
    (store, disks)
}

#[tokio::test(start_paused = true)]
async fn reads_stuck_on_a_hung_disk_starve_neither_other_reads_nor_writers() {
    // Small reads are read ahead of, and callers that give up leave their reads behind.
    for (partitions, block_bytes, patience) in [(4, MIB / 2, 60), (4, MIB / 2, 0), (500, 100, 60)] {
        let straddling = slices(0, 0..2, partitions, block_bytes);
        let healthy = slices(1, 0..4, 4, MIB);
        let second_disk = [&straddling[1..], &healthy].concat();
        let (store, [bad, _]) = spread([&straddling[..1], &second_disk]).await;
        let gathered = [slice(2, 0, 100, 100).at(MemoryOnly)];
        put_all(&store, &gathered).await;

        bad.lock().faults.hung = true;
        let stuck = join_all((0..200).map(async |reader| {
            sleep(Duration::from_millis(reader.into())).await;
            let partition = reader % partitions;
            let request = request(&straddling, partition..partition + 1);
            let patience = Duration::from_secs(patience) + Duration::from_millis(1);
            if let Ok(read) = timeout(patience, store.read(&request)).await {
                assert_eq!(kind(read), Some(ErrorKind::Io));
            }
        }));
        let others = async {
            for state in [DiskState::Ok, DiskState::Hung] {
                sleep(PROMPTLY).await;
                assert_eq!(store.stats().disks[0].state, state);
                let working = async {
                    assert_holds(&store, &healthy).await;
                    assert_holds(&store, &gathered).await;
                    slice(3, 0, 8, MIB).reserve(&store).await.unwrap();
                };
                timeout(PROMPTLY, working).await.expect("they are starved");
                sleep(Duration::from_secs(35)).await;
            }
        };
        tokio::join!(stuck, others);
        bad.lock().faults.hung = false;
        sleep(3 * PROMPTLY).await;
        assert_holds(&store, &straddling).await;
        store.remove_app(&app()).await.unwrap();
        until_empty(&store).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_journal_does_not_wait_for_a_disk_that_lags_and_that_disk_catches_up() {
    for hung in [false, true] {
        let (store, disks) = fresh::<2>().await;
        let stored: Vec<_> = (0..20)
            .map(|map| slice(0, map, 1, KIB).at(DiskOnly))
            .collect();
        put_all(&store, &stored[..1]).await;
        let usual = disks[0].lock().faults;
        disks[0].lock().faults.latency = Duration::from_secs(2);
        disks[0].lock().faults.hung = hung;
        let began = Instant::now();
        put_all(&store, &stored[1..]).await;
        store.remove_shuffle(&app(), ShuffleId(1), 5).await.unwrap();
        assert!(began.elapsed() < PROMPTLY, "{:?}", began.elapsed());

        disks[0].lock().faults = usual;
        sleep(5 * PROMPTLY).await;
        let store = reopen_after_power_cut(store, &disks[..1]).await;
        assert_holds(&store, &stored).await;
        assert_eq!(store.removal_mark(&app(), ShuffleId(1)), Some(5));
    }
}

#[tokio::test(start_paused = true)]
async fn an_apps_id_is_not_used_again_until_its_removal_is_durable() {
    let (store, [disk]) = fresh().await;
    let old = slice(0, 0, 1, MIB).at(DiskOnly);
    old.put(&store).await.unwrap();
    disk.lock().faults.hung = true;
    assert!(timeout(PROMPTLY, store.remove_app(&app())).await.is_err());
    let new = [old.altered().at(MemoryOnly)];
    assert!(timeout(PROMPTLY, new[0].put(&store)).await.is_err());
    disk.lock().faults.hung = false;
    put_all(&store, &new).await;
    assert_holds(&store, &new).await;
}
