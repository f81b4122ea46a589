use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use faro_blockstore::{Access, DirVolume, IoMode, Space, StoreConfig, Volume, VolumeFile};
use futures::poll;

use super::*;

/// A folder in which no file can be made once `hangs` is set.
#[derive(Debug)]
struct Hanging {
    folder: DirVolume,
    hangs: AtomicBool,
}

#[tonic::async_trait]
impl Volume for Hanging {
    fn path(&self) -> &Path {
        self.folder.path()
    }

    fn engine(&self) -> String {
        self.folder.engine()
    }

    async fn list(&self) -> io::Result<Vec<(String, u64)>> {
        self.folder.list().await
    }

    async fn create(&self, name: &str, access: Access) -> io::Result<Arc<dyn VolumeFile>> {
        if self.hangs.load(SeqCst) {
            std::future::pending::<()>().await;
        }
        self.folder.create(name, access).await
    }

    async fn open(&self, name: &str, access: Access) -> io::Result<Arc<dyn VolumeFile>> {
        self.folder.open(name, access).await
    }

    async fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.folder.rename(from, to).await
    }

    async fn remove(&self, name: &str) -> io::Result<()> {
        self.folder.remove(name).await
    }

    async fn sync(&self) -> io::Result<()> {
        self.folder.sync().await
    }

    async fn space(&self) -> io::Result<Space> {
        self.folder.space().await
    }
}

#[tokio::test]
async fn a_new_app_does_not_wait_for_another_apps_removal_to_reach_the_disk() {
    let dir = tempfile::tempdir().unwrap();
    let volume = Arc::new(Hanging {
        folder: DirVolume::open(dir.path(), IoMode::Plain).await.unwrap(),
        hangs: AtomicBool::new(false),
    });
    let mut config = StoreConfig::new(Vec::new());
    (config.memory_bytes, config.hung_after) = (Some(32 << 20), Duration::from_secs(3600));
    config.volumes.push(volume.clone());
    let apps = LeaseTable::new(
        BlockStore::open(config).await.unwrap(),
        AwakeClock::start(&faro_host::Host::real()),
    );
    volume.hangs.store(true, SeqCst);
    tokio::time::pause();

    let [old, new] = ["old", "new"].map(|id| AppId::new(id).unwrap());
    let mut removing = std::pin::pin!(apps.remove(&old));
    assert!(poll!(&mut removing).is_pending());
    let admitting = timeout(10 * STORE_WITHIN, apps.admit(&new, DEFAULT_LEASE));
    assert!(admitting.await.is_ok());
}
