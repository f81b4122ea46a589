//! Panics in the store's workers, which come from a log subscriber or a volume.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use async_trait::async_trait;
use faro_blockstore::{Access, BlockStore, DiskState, Space, Volume, VolumeFile};
use tokio::time::timeout;
use tracing::{Dispatch, Event};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::sim::{self, FaultyDisk};
use crate::support::*;

const HOUR: Duration = Duration::from_secs(3600);

struct PanicInEvictor;

impl<S: tracing::Subscriber> Layer<S> for PanicInEvictor {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let module = event.metadata().target();
        assert!(!module.contains("::evict"), "a planted bug");
    }
}

#[derive(Debug)]
struct PanickingVolume {
    inner: Arc<dyn Volume>,
    is_armed: Arc<AtomicBool>,
}

#[async_trait]
impl Volume for PanickingVolume {
    fn path(&self) -> &Path {
        self.inner.path()
    }

    fn engine(&self) -> String {
        self.inner.engine()
    }

    async fn list(&self) -> io::Result<Vec<(String, u64)>> {
        self.inner.list().await
    }

    async fn create(&self, name: &str, access: Access) -> io::Result<Arc<dyn VolumeFile>> {
        let created = self.inner.create(name, access).await;
        assert!(!self.is_armed.load(Relaxed), "a planted bug");
        created
    }

    async fn open(&self, name: &str, access: Access) -> io::Result<Arc<dyn VolumeFile>> {
        self.inner.open(name, access).await
    }

    async fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.inner.rename(from, to).await
    }

    async fn remove(&self, name: &str) -> io::Result<()> {
        self.inner.remove(name).await
    }

    async fn sync(&self) -> io::Result<()> {
        self.inner.sync().await
    }

    async fn space(&self) -> io::Result<Space> {
        self.inner.space().await
    }
}

#[tokio::test(start_paused = true)]
async fn a_workers_panic_fails_pending_and_later_calls_by_name() {
    // With a single subscriber, `tracing` would let another test's thread turn a line off for all.
    let _second = Dispatch::new(tracing_subscriber::registry());
    let _bug =
        tracing::subscriber::set_default(tracing_subscriber::registry().with(PanicInEvictor));
    let (store, [disk]) = sim::fresh().await;
    let stored = slices(0, 0..2, 4, KIB);
    put_all(&store, &stored).await;
    disk.lock().faults.error = 1.0;

    let pending = timeout(HOUR, store.shutdown()).await.expect("no hang");
    for result in [
        pending,
        stored[0].put(&store).await,
        store.read(&request(&stored, 0..4)).await.map(drop),
        store.remove_app(&app()).await,
    ] {
        let error = result.unwrap_err().to_string();
        let is_named = error.contains("evict") && error.contains("panicked: a planted bug");
        assert!(is_named, "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_volume_that_panics_is_a_failing_disk() {
    let (mut config, is_armed) = (sim::config(&[FaultyDisk::new(0)]), Arc::default());
    config.volumes[0] = Arc::new(PanickingVolume {
        inner: config.volumes[0].clone(),
        is_armed: Arc::clone(&is_armed),
    });
    let store = BlockStore::open(config).await.unwrap();
    put_all(&store, &slices(0, 0..2, 4, KIB)).await;
    is_armed.store(true, Relaxed);
    let stopped = timeout(Duration::from_secs(60), store.shutdown()).await;
    stopped.expect("no hang").unwrap_err();
    assert_eq!(store.stats().disks[0].state, DiskState::Failing);
}
