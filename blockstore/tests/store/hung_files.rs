//! Calls on real files that never return. Opening a named pipe that has no writer is one.

use std::fs::{self, File};
use std::path::Path;
use std::time::Duration;

use faro_blockstore::{Access, BlockStore, Bucket, DirVolume, IoMode, Volume};
use futures::future::join_all;
use rustix::fs::{CWD, Mode, mkfifoat};
use tokio::time::timeout;

use crate::sim::{self, FaultyDisk};
use crate::support::*;

/// More than the 512 blocking threads that a tokio runtime has.
const HUNG_CALLS: u32 = 600;

const PATIENCE: Duration = Duration::from_secs(20);

fn make_pipe(path: &Path) {
    mkfifoat(CWD, path, Mode::RWXU).unwrap();
}

/// Lets every call that waits to open the pipe return, and every later one fail.
fn release(pipe: &Path) -> File {
    let writer = File::options().read(true).write(true).open(pipe).unwrap();
    fs::remove_file(pipe).unwrap();
    writer
}

#[tokio::test]
async fn reads_that_hang_in_one_folder_hold_up_neither_its_writes_nor_another_folder() {
    let root = tempfile::tempdir().unwrap();
    let open = |name| DirVolume::open(root.path().join(name), IoMode::Plain);
    let (hung, healthy) = (open("a").await.unwrap(), open("b").await.unwrap());
    let pipe = hung.path().join("pipe");
    make_pipe(&pipe);
    let mut reads = join_all((0..HUNG_CALLS).map(|_| hung.open("pipe", Access::Buffered)));
    assert!(
        timeout(Duration::from_millis(500), &mut reads)
            .await
            .is_err()
    );

    let others = timeout(PATIENCE, async {
        for volume in [&hung, &healthy] {
            volume.create("new", Access::Buffered).await?.sync().await?;
            volume.sync().await?;
        }
        healthy.open("new", Access::Buffered).await.map(drop)
    });
    let others = others.await;
    let _writer = release(&pipe);
    reads.await;
    others.expect("the hung reads have all threads").unwrap();
}

#[tokio::test]
async fn requests_that_were_given_up_in_a_bucket_of_files_leave_threads_for_others() {
    let root = tempfile::tempdir().unwrap();
    let bucket = Bucket::open(&format!("file://{}", root.path().display())).unwrap();
    let deadline = std::time::SystemTime::now();
    bucket.set_lease(&app(), PATIENCE, deadline).await.unwrap();
    let mut apps = fs::read_dir(root.path().join("faro")).unwrap();
    let lease = apps.next().unwrap().unwrap().path().join("lease");
    fs::remove_file(&lease).unwrap();
    make_pipe(&lease);
    let mut config = sim::config(&[FaultyDisk::new(0)]);
    config.bucket = Some(bucket);
    let (store, tile) = (BlockStore::open(config).await.unwrap(), tile(0));

    // Each removal looks for the lease before it sends its tombstone.
    let spec = slice(0, 0, 1, 1).spec;
    let remove = || {
        timeout(
            Duration::from_millis(200),
            store.remove_attempt(&tile, spec, attempt(0)),
        )
    };
    for _ in 0..HUNG_CALLS / 50 {
        let removals = join_all((0..50).map(|_| remove())).await;
        assert!(
            removals.iter().all(Result::is_err),
            "a request was answered"
        );
    }
    let other = timeout(PATIENCE, tokio::task::spawn_blocking(|| ())).await;
    let _writer = release(&lease);
    other.expect("the hung requests have all threads").unwrap();
    store.remove_attempt(&tile, spec, attempt(0)).await.unwrap();
}
