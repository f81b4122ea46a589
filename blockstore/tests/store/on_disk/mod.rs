//! Tests on real files. [`crate::environments`] runs them again under other conditions.

mod cleaners;
mod damage;
mod inspection;
mod opening;
mod removal;
mod rollback;
mod slices;

use std::path::PathBuf;
use std::time::Duration;

use faro_blockstore::{BlockStore, StoreConfig};
use tempfile::TempDir;

use crate::support::BUDGET_BYTES;

/// Names the I/O mode to test.
pub const IO_MODE: &str = "FARO_TEST_IO";

/// Names the engine that the mode must result in.
pub const ENGINE: &str = "FARO_TEST_ENGINE";

pub struct Dir(TempDir);

impl Dir {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self) -> PathBuf {
        self.0.path().join("store")
    }

    pub fn config(&self) -> StoreConfig {
        let mut config = StoreConfig::new(vec![self.path()]);
        config.memory_bytes = Some(BUDGET_BYTES);
        config.disk_reserve_bytes = Some(0);
        config.probe_interval = Duration::from_millis(50);
        if let Ok(mode) = std::env::var(IO_MODE) {
            config.io = mode.parse().unwrap();
        }
        config
    }

    pub async fn open(&self) -> BlockStore {
        let store = BlockStore::open(self.config()).await.unwrap();
        let (engine, wanted) = (
            &store.stats().disks[0].io,
            std::env::var(ENGINE).unwrap_or_default(),
        );
        assert!(
            engine.contains(&wanted),
            "the engine is {engine}, not {wanted}"
        );
        store
    }

    pub async fn restart(&self, store: BlockStore) -> BlockStore {
        stop(store).await;
        self.open().await
    }

    /// Sorted, so segments come oldest first.
    pub fn files(&self, suffix: &str) -> Vec<PathBuf> {
        let paths = std::fs::read_dir(self.path())
            .unwrap()
            .map(|entry| entry.unwrap().path());
        let mut paths: Vec<_> = paths
            .filter(|path| path.to_str().unwrap().ends_with(suffix))
            .collect();
        paths.sort();
        paths
    }
}

pub async fn stop(store: BlockStore) {
    store.shutdown().await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn directories_conform() {
    let (first, second) = (Dir::new(), Dir::new());
    let mut config = first.config();
    config.dirs.push(second.path());
    // Spawning shows that the store's futures are Send.
    tokio::spawn(faro_blockstore::conformance::run(config))
        .await
        .unwrap()
        .unwrap();
}
