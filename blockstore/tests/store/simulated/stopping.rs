//! A planned stop keeps all that was acknowledged, however little room is left.

use faro_blockstore::{BlockStore, DiskState, ErrorKind};
use faro_proto::StorageLevel::MemoryOnly;

use crate::sim::{self, FaultyDisk, fresh};
use crate::support::*;

/// Each is more than 60 MiB on a disk: in large slices, in small ones, in tiny blocks, and in
/// tiles that take far more room as files than their data does.
fn floods() -> [Vec<Slice>; 4] {
    [
        slices(0, 0..20, 8, MIB),
        slices(0, 0..400, 10, 20 * KIB),
        slices(0, 0..1000, 20_000, 1),
        Vec::from_iter((0..10_000).map(|shuffle| slice(shuffle, 0, 1, 10))),
    ]
}

/// Returns the store after the restart.
async fn assert_stop_keeps(
    store: BlockStore,
    disks: &[FaultyDisk],
    accepted: &[Slice],
) -> BlockStore {
    store.shutdown().await.unwrap();
    let store = sim::reopen_after_power_cut(store, disks).await;
    for of_tile in accepted.chunk_by(|a, b| a.tile == b.tile) {
        assert_eq!(listed(&store, &of_tile[0].tile).await.len(), of_tile.len());
        assert_reads(&store, of_tile, 0..8).await;
    }
    store
}

async fn fill_to_the_limit<const DISKS: usize>(flood: &[Slice]) {
    const LIMIT_BYTES: u64 = 20 << 20;
    let disks: [_; DISKS] = std::array::from_fn(|disk| FaultyDisk::new(disk as u64));
    let mut config = sim::config(&disks);
    config.disk_limit_bytes = Some(LIMIT_BYTES);
    let store = BlockStore::open(config).await.unwrap();
    let accepted = fill(&store, flood).await;
    for disk in assert_stop_keeps(store, &disks, accepted)
        .await
        .stats()
        .disks
    {
        let used_bytes = disk.used_bytes;
        assert!(
            (8 << 20..=LIMIT_BYTES).contains(&used_bytes),
            "{used_bytes}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_stop_at_the_limit_keeps_everything_and_does_not_pass_it() {
    let floods = floods();
    for flood in &floods {
        fill_to_the_limit::<1>(flood).await;
    }
    for flood in &floods[..2] {
        fill_to_the_limit::<3>(flood).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_stop_uses_the_reserve_and_needs_no_more_than_the_disk_has() {
    for reserve_mib in [0, 10, 30, 1000] {
        let disks = [FaultyDisk::new(0)];
        disks[0].lock().capacity_bytes = 50 << 20;
        let mut config = sim::config(&disks);
        config.disk_reserve_bytes = Some(reserve_mib << 20);
        let store = BlockStore::open(config).await.unwrap();
        let flood = slices(0, 0..100, 10, 100 * KIB);
        let accepted = fill(&store, &flood).await;
        assert!(accepted.len() >= 19, "{}", accepted.len());
        assert_stop_keeps(store, &disks, accepted).await;
    }
}

#[tokio::test(start_paused = true)]
async fn with_no_working_disk_only_memory_only_slices_are_taken() {
    let (store, [disk]) = fresh().await;
    disk.lock().faults.hung = true;
    until("the disk is hung", || {
        store.stats().disks[0].state == DiskState::Hung
    })
    .await;
    let refused = slice(0, 0, 1, KIB).put(&store).await;
    assert_eq!(kind(refused), Some(ErrorKind::Full));
    put_all(&store, &[slice(1, 0, 1, KIB).at(MemoryOnly)]).await;
}
