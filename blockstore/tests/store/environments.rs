//! Runs tests in child processes, on each I/O engine and on unusual file systems.

use std::io::Write;
use std::path::Path;
use std::process::Command;

use faro_blockstore::{BlockStore, DiskState, ErrorKind, IoMode};
use faro_proto::StorageLevel::DiskOnly;
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use crate::on_disk::{Dir, ENGINE, IO_MODE};
use crate::support::*;

const SUITE: &[&str] = &["on_disk::"];

/// Their numbers are the same on every architecture.
const IO_URING_SETUP: i64 = 425;
const IO_URING_ENTER: i64 = 426;

/// Goes past the harness, which hides what a passing test prints.
pub fn skip(why: &str) {
    let test = std::thread::current();
    let line = format!("skipped {}: {why}\n", test.name().unwrap());
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

pub fn assert_passes(command: &mut Command) {
    let output = command.output().unwrap();
    let [out, errors] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(
        output.status.success() && !out.contains("ok. 0 passed"),
        "{out}{errors}"
    );
}

fn run_suite(mode: &str, engine: &str) {
    let mut tests = Command::new(std::env::current_exe().unwrap());
    assert_passes(tests.args(SUITE).env(IO_MODE, mode).env(ENGINE, engine));
}

/// Runs tests with their temporary folder on what `mount` puts there. The mount is in a namespace
/// of its own, so it cannot outlive them.
pub fn run_on_mount(mount: &str, tests: &[&str], engine: &str) {
    let scratch = tempfile::tempdir().unwrap();
    let mounted = |program: &Path| {
        let mut command = Command::new("unshare");
        command.args([
            "--mount",
            "sh",
            "-c",
            &format!(r#"{mount} && exec "$@""#),
            "sh",
        ]);
        command
            .arg(program)
            .env("TMPDIR", scratch.path())
            .env(ENGINE, engine);
        command
    };
    if !rustix::process::geteuid().is_root() {
        return skip("mounting a file system needs root");
    }
    match mounted(Path::new("true")).output() {
        Ok(trial) if trial.status.success() => {
            assert_passes(mounted(&std::env::current_exe().unwrap()).args(tests))
        }
        Ok(trial) => skip(&format!(
            "cannot mount here: {}",
            String::from_utf8_lossy(&trial.stderr).trim()
        )),
        Err(error) => skip(&format!("cannot run unshare: {error}")),
    }
}

/// Runs `work` on a thread that, like its children, may not make this system call.
fn with_call_forbidden(call: i64, work: impl FnOnce() + Send + 'static) {
    let refusal = SeccompAction::Errno(rustix::io::Errno::PERM.raw_os_error() as u32);
    let architecture = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(
        [(call, Vec::new())].into(),
        SeccompAction::Allow,
        refusal,
        architecture,
    );
    let program = BpfProgram::try_from(filter.unwrap()).unwrap();
    let confined = std::thread::spawn(move || {
        seccompiler::apply_filter(&program).unwrap();
        work();
    });
    confined.join().unwrap();
}

/// The engine that a store gets in this mode, or why it does not open.
#[tokio::main(flavor = "current_thread")]
async fn engine_in(mode: IoMode) -> Result<String, String> {
    let dir = Dir::new();
    let mut config = dir.config();
    config.io = mode;
    let store = BlockStore::open(config)
        .await
        .map_err(|error| error.to_string())?;
    Ok(store.stats().disks.remove(0).io)
}

/// The suite's own run, with no mode named, is therefore the one on io_uring.
#[test]
fn io_uring_is_the_default_where_the_kernel_allows_it() {
    if !io_uring::IoUring::new(1).is_ok_and(|ring| ring.params().is_feature_native_workers()) {
        return skip("io_uring is forbidden here, or the kernel is too old");
    }
    for mode in [IoMode::Auto, IoMode::Uring] {
        assert!(engine_in(mode).unwrap().starts_with("io_uring"));
    }
}

#[test]
fn the_suite_passes_on_plain_io() {
    run_suite("plain", "plain");
}

#[test]
fn the_suite_passes_with_io_uring_forbidden_by_seccomp() {
    with_call_forbidden(IO_URING_SETUP, || run_suite("auto", "plain"));
}

#[test]
fn forbidden_io_uring_is_an_error_only_when_asked_for() {
    for call in [IO_URING_SETUP, IO_URING_ENTER] {
        with_call_forbidden(call, || {
            assert!(
                engine_in(IoMode::Uring)
                    .unwrap_err()
                    .contains("cannot use io_uring")
            );
            assert!(engine_in(IoMode::Auto).unwrap().starts_with("plain"));
        });
    }
}

#[test]
fn the_suite_passes_on_a_file_system_without_direct_io() {
    run_on_mount(r#"mount -t ramfs none "$TMPDIR""#, SUITE, "buffered");
}

#[test]
fn service_resumes_after_a_real_file_system_fills_up() {
    let mount = r#"cd "$TMPDIR" && truncate -s 160M image && mkfs.ext4 -qF image && mount -o loop image "$TMPDIR""#;
    run_on_mount(
        mount,
        &[
            "--ignored",
            "--exact",
            "environments::fill_the_temporary_folder",
        ],
        "",
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "the test above runs this on a file system of its own"]
async fn fill_the_temporary_folder() {
    let space = rustix::fs::statvfs(std::env::temp_dir()).unwrap();
    if space.f_blocks * space.f_frsize > 200 << 20 {
        return skip("it fills the temporary folder, which must be a small file system");
    }
    let dir = Dir::new();
    let mut config = dir.config();
    // The store must run into the full disk, and not learn of it by measuring.
    config.probe_interval = std::time::Duration::from_secs(2);
    let store = BlockStore::open(config).await.unwrap();
    let stored = slices(0, 0..64, 20, 50 * KIB);
    put_all(&store, &stored[..24]).await;

    let filler_path = dir.path().join("something else");
    let filler = std::fs::File::create(&filler_path).unwrap();
    let mut filled = 0;
    for step in [1 << 20, 4096] {
        while rustix::fs::fallocate(&filler, rustix::fs::FallocateFlags::empty(), filled, step)
            .is_ok()
        {
            filled += step;
        }
    }
    let mut accepted = 24;
    let refusal = loop {
        match stored[accepted].put(&store).await {
            Ok(()) => accepted += 1,
            Err(error) => break error,
        }
    };
    assert_eq!(
        (refusal.kind(), store.stats().disks[0].state),
        (ErrorKind::Full, DiskState::Full)
    );
    assert_holds(&store, &stored[..accepted]).await;

    drop(filler);
    std::fs::remove_file(filler_path).unwrap();
    until("the disk is back in service", || {
        store.stats().disks[0].state == DiskState::Ok
    })
    .await;
    put_all(&store, &stored[accepted..]).await;
    put_all(&store, &[slice(1, 0, 1, KIB).at(DiskOnly)]).await;
    let store = dir.restart(store).await;
    assert_holds(&store, &stored).await;
    assert_eq!(
        (store.stats().lost_bytes, dir.files(".damaged").len()),
        (0, 0)
    );
}
