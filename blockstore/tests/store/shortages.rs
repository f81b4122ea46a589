//! The process or its file system runs short of something other than bytes, or a mount changes.
//!
//! Each test runs an ignored one in a child process, which alone has the limit or the mount.

use std::fs::File;
use std::os::unix::process::CommandExt;
use std::process::Command;

use faro_blockstore::{BlockStore, DiskState};
use faro_proto::StorageLevel::DiskOnly;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::environments::{assert_passes, run_on_mount, skip};
use crate::on_disk::{Dir, stop};
use crate::support::*;

/// Set for a child process. Without it, the ignored tests do nothing.
const IS_CHILD: &str = "FARO_TEST_CHILD";

const NOBODY: u32 = 65534;

fn alone(test: &str) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    let name = format!("shortages::{test}");
    command
        .args(["--ignored", "--exact", &name])
        .env(IS_CHILD, "");
    command
}

fn alone_on_tmpfs(options: &str, test: &str) {
    let mount = format!(r#"export {IS_CHILD}= && mount -t tmpfs -o {options} none "$TMPDIR""#);
    let name = format!("shortages::{test}");
    run_on_mount(&mount, &["--ignored", "--exact", &name], "");
}

fn is_child() -> bool {
    let is_child = std::env::var_os(IS_CHILD).is_some();
    if !is_child {
        skip("it needs a process of its own");
    }
    is_child
}

/// Returns the limit before.
fn limit(resource: Resource, current: Option<u64>) -> Option<u64> {
    let before = getrlimit(resource);
    setrlimit(resource, Rlimit { current, ..before }).unwrap();
    before.current
}

fn many_tiles(count: u32) -> Vec<Slice> {
    Vec::from_iter((0..count).map(|shuffle| slice(shuffle, 0, 1, KIB)))
}

async fn assert_holds_each(store: &BlockStore, stored: &[Slice]) {
    for one in stored.chunks(1) {
        assert_holds(store, one).await;
    }
}

#[test]
fn a_stop_needs_no_free_file_descriptor() {
    assert_passes(&mut alone("stop_with_no_descriptor"));
}

#[tokio::test]
#[ignore = "the test above runs this"]
async fn stop_with_no_descriptor() {
    if !is_child() {
        return;
    }
    let dir = Dir::new();
    let (store, stored) = (dir.open().await, many_tiles(20));
    put_all(&store, &stored).await;
    limit(Resource::Nofile, Some(100));
    let taken = Vec::from_iter(std::iter::from_fn(|| File::open("/dev/null").ok()));
    stop(store).await;
    drop(taken);
    assert_holds_each(&dir.open().await, &stored).await;
}

#[test]
fn io_uring_that_can_start_no_thread_is_no_failing_disk() {
    let mut child = alone("write_with_no_thread");
    // The limit on threads does not hold for root.
    if rustix::process::geteuid().is_root() {
        child.uid(NOBODY).env_remove("TMPDIR");
    }
    match child.output() {
        Ok(_) => assert_passes(&mut child),
        Err(error) => skip(&format!("cannot run as another user: {error}")),
    }
}

#[tokio::test]
#[ignore = "the test above runs this"]
async fn write_with_no_thread() {
    if !is_child() {
        return;
    }
    let dir = Dir::new();
    // The second store has synced nothing yet, so its ring has no worker.
    let store = dir.restart(dir.open().await).await;
    let before = limit(Resource::Nproc, Some(1));
    let stored =
        [(0, KIB), (1, MIB)].map(|(shuffle, bytes)| slice(shuffle, 0, 1, bytes).at(DiskOnly));
    put_all(&store, &stored).await;
    assert_eq!(store.stats().disks[0].state, DiskState::Ok);
    limit(Resource::Nproc, before);
    drop(store);
    assert_holds_each(&dir.open().await, &stored).await;
}

#[test]
fn a_stop_needs_no_more_files_than_the_file_system_can_have() {
    alone_on_tmpfs("nr_inodes=100", "fill_with_tiles");
}

#[tokio::test]
#[ignore = "the test above runs this"]
async fn fill_with_tiles() {
    if !is_child() {
        return;
    }
    let dir = Dir::new();
    let (store, stored) = (dir.open().await, many_tiles(10_000));
    let accepted = fill(&store, &stored).await;
    assert!(accepted.len() >= 30, "{}", accepted.len());
    assert_holds_each(&dir.restart(store).await, accepted).await;
}

#[test]
fn folders_on_one_file_system_count_its_space_once() {
    alone_on_tmpfs("size=40m", "fill_three_folders");
}

#[tokio::test]
#[ignore = "the test above runs this"]
async fn fill_three_folders() {
    if !is_child() {
        return;
    }
    let dirs = [(); 3].map(|()| Dir::new());
    let mut config = dirs[0].config();
    config.dirs = dirs.iter().map(Dir::path).collect();
    config.memory_bytes = Some(128 << 20);
    let store = BlockStore::open(config.clone()).await.unwrap();
    let stored = slices(0, 0..200, 1, MIB);
    let accepted = fill(&store, &stored).await;
    assert!(accepted.len() >= 10, "{}", accepted.len());
    stop(store).await;
    assert_holds(&BlockStore::open(config).await.unwrap(), accepted).await;
}

#[test]
fn nothing_is_acknowledged_while_another_file_system_hides_the_folder() {
    alone_on_tmpfs("size=100m", "mount_over_the_folder");
}

#[tokio::test]
#[ignore = "the test above runs this"]
async fn mount_over_the_folder() {
    if !is_child() {
        return;
    }
    let dir = Dir::new();
    let store = dir.open().await;
    let stored = [0, 1].map(|map| slice(0, map, 1, KIB).at(DiskOnly));
    put_all(&store, &stored[..1]).await;
    let run = |words: &[&str]| {
        let mut command = Command::new(words[0]);
        let status = command.args(&words[1..]).arg(dir.path()).status();
        assert!(status.unwrap().success());
    };
    run(&["mount", "-t", "tmpfs", "none"]);
    assert!(stored[1].put(&store).await.is_err());
    assert!(dir.files("").is_empty());
    run(&["umount", "--lazy"]);
    until("the disk is back", || {
        store.stats().disks[0].state == DiskState::Ok
    })
    .await;
    put_all(&store, &stored[1..]).await;
    drop(store);
    assert_holds(&dir.open().await, &stored).await;
}
