//! Stores that share a bucket. Their disks are simulated, and so is the clock unless the bucket
//! is a real one.

mod faults;
mod opening;
mod overflow;
mod purging;
mod sharing;

use faro_blockstore::{BlockStore, Bucket, StoreConfig};
use faro_proto::ShuffleId;

use crate::sim::{self, FaultyDisk};
use crate::support::*;

const LIMIT_BYTES: u64 = 32 << 20;

fn config(disk: &FaultyDisk, bucket: &Bucket) -> StoreConfig {
    let mut config = sim::config(std::slice::from_ref(disk));
    config.disk_limit_bytes = Some(LIMIT_BYTES);
    config.bucket = Some(bucket.clone());
    config
}

/// A store on a new disk.
async fn open(bucket: &Bucket) -> BlockStore {
    BlockStore::open(config(&FaultyDisk::new(0), bucket))
        .await
        .unwrap()
}

async fn attach(store: &BlockStore, shuffle: u32) {
    store
        .attach(&app(), ShuffleId(shuffle), None)
        .await
        .unwrap();
}

async fn attached(bucket: &Bucket, shuffle: u32) -> BlockStore {
    let store = open(bucket).await;
    attach(&store, shuffle).await;
    store
}

async fn empty(store: &BlockStore) {
    store.set_emptying(true);
    until("everything is in the bucket", || {
        store.tiles().iter().all(|tile| tile.is_in_bucket)
    })
    .await;
    store.set_emptying(false);
}

/// Leaves `slices` in the bucket, by way of the store that it returns.
async fn upload(bucket: &Bucket, slices: &[Slice]) -> BlockStore {
    let store = open(bucket).await;
    put_all(&store, slices).await;
    empty(&store).await;
    store
}
