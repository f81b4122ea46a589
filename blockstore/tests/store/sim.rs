//! Stores on faulty disks.

use faro_blockstore::{BlockStore, StoreConfig};
pub use faro_faulty_storage::{DiskFaults, DiskModel, FaultyDisk};

use crate::support::BUDGET_BYTES;

pub fn config(disks: &[FaultyDisk]) -> StoreConfig {
    let mut config = StoreConfig::new(Vec::new());
    config.volumes.extend(disks.iter().map(FaultyDisk::volume));
    config.memory_bytes = Some(BUDGET_BYTES);
    config.disk_reserve_bytes = Some(0);
    config
}

pub async fn open(disks: &[FaultyDisk]) -> BlockStore {
    BlockStore::open(config(disks)).await.unwrap()
}

/// A store on `N` new disks.
pub async fn fresh<const N: usize>() -> (BlockStore, [FaultyDisk; N]) {
    let disks = std::array::from_fn(|disk| FaultyDisk::new(disk as u64));
    (open(&disks).await, disks)
}

pub async fn reopen_after_power_cut(store: BlockStore, disks: &[FaultyDisk]) -> BlockStore {
    disks.iter().for_each(FaultyDisk::cut_power);
    drop(store);
    open(disks).await
}
