//! `faro bench`.

use std::process::{Output, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tokio::process::Command;

use crate::fixture::*;

/// 8 MiB.
const SMALL_RUN: [&str; 4] = ["--maps", "16", "--partitions", "8"];

/// Far more than a test would wait for.
const ENDLESS_RUN: [&str; 4] = ["--maps", "1000000", "--partitions", "1"];

#[track_caller]
fn report(output: Output) -> String {
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{said}");
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn assert_fails(output: Output, cause: &str) {
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && said.contains(cause), "{said}");
    assert!(output.stdout.is_empty(), "a failed run gave figures");
}

async fn without_cluster(args: &[&str]) -> Output {
    let mut command = Command::new(FARO);
    let running = command.arg("bench").args(args).kill_on_drop(true).output();
    within_deadline("a benchmark", running).await.unwrap()
}

async fn assert_nothing_is_left(cluster: &Cluster) {
    // A write that was under way may still arrive, but it finds no lease.
    for app in cluster.status().await.apps {
        assert_eq!(app.lease_remaining_ms, 0, "{app:?}");
    }
    cluster.assert_idle().await;
}

#[tokio::test]
async fn it_prints_a_table_and_removes_what_it_wrote() {
    let cluster = Cluster::start(FARO, Shape::servers(2)).await;
    let table = report(cluster.faro("bench", &SMALL_RUN).await);
    for words in ["= 8.0 MiB", "servers 2", "\npush ", "\nfetch ", "verified"] {
        assert!(table.contains(words), "{table}");
    }
    assert_nothing_is_left(&cluster).await;
}

#[tokio::test]
async fn its_json_follows_compression_and_replicas() {
    let cluster = Cluster::start(FARO, Shape::servers(2)).await;
    for (flags, stored_percent) in [
        (["--replicas", "1"], 100..101),
        (["--replicas", "2"], 200..202),
        (["--compressibility", "80"], 20..35),
    ] {
        let args = [&SMALL_RUN[..], &flags, &["--json"]].concat();
        let run: Value = report(cluster.faro("bench", &args).await).parse().unwrap();
        assert_eq!(run["bytes"], 8 * MIB);
        let percent = 100 * run["stored_bytes"].as_u64().unwrap() / (8 * MIB) as u64;
        assert!(stored_percent.contains(&percent), "{run}");
        for phase in [&run["push"], &run["fetch"]] {
            let figure = |path| phase.pointer(path).and_then(Value::as_f64).unwrap();
            let bytes = figure("/seconds") * figure("/bytes_per_second");
            assert_eq!(bytes.round() as usize, 8 * MIB);
            assert!(figure("/latency_ms/p50") <= figure("/latency_ms/max"));
            assert!(figure("/latency_ms/max") <= figure("/seconds") * 1e3);
            assert!(figure("/cpu_seconds_per_gib/servers") > 0.0);
        }
    }
    assert_nothing_is_left(&cluster).await;
}

#[tokio::test]
async fn with_a_folder_it_measures_that_disk_and_leaves_it_empty() {
    let folder = tempfile::tempdir().unwrap();
    let dir = folder.path().to_str().unwrap();
    let args = ["--dir", dir, "--memory", "32MiB", "--maps", "12", "--json"];
    let run: Value = report(without_cluster(&args).await).parse().unwrap();
    let from_disk = run["disk_read_bytes"].as_u64().unwrap();
    assert!(from_disk >= 64 * MIB as u64, "{run}");
    assert_eq!(std::fs::read_dir(dir).unwrap().count(), 0);
}

#[tokio::test]
async fn it_fails_when_the_servers_drop_what_it_wrote() {
    let mut shape = Shape::servers(1);
    shape.memory = "32MiB";
    let cluster = Cluster::start(FARO, shape).await;
    let too_much = ["--level", "MEMORY_ONLY", "--maps", "12"];
    assert_fails(cluster.faro("bench", &too_much).await, "lost");
    assert_nothing_is_left(&cluster).await;
}

#[tokio::test]
async fn it_removes_what_it_wrote_when_it_is_interrupted() {
    let cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let mut command = cluster.command("bench", &ENDLESS_RUN);
    let running = command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let running = running.spawn().unwrap();
    let has_written = async || cluster.total(|usage| usage.put_bytes).await > 0;
    wait_until("it has written", has_written).await;
    let pid = Pid::from_raw(running.id().unwrap() as i32).unwrap();
    kill_process(pid, Signal::INT).unwrap();
    let output = within_deadline("its end", running.wait_with_output()).await;
    assert_fails(output.unwrap(), "interrupted");
    assert_nothing_is_left(&cluster).await;
}

#[tokio::test]
async fn bad_input_is_named_before_anything_is_written() {
    let cluster = Cluster::start(FARO, Shape::servers(1)).await;
    for (args, cause) in [
        (["--maps", "0"], "--maps"),
        (["--block-size", "0"], "1 byte to 64 MiB"),
        (["--block-size", "large"], "expected a size"),
        (["--compressibility", "101"], "--compressibility"),
        (["--replicas", "4"], "replicas must be 1 to 3"),
        (["--replicas", "2"], "has 1 up"),
    ] {
        assert_fails(cluster.faro("bench", &args).await, cause);
    }
    assert_eq!(cluster.total(|usage| usage.put_bytes).await, 0);
    assert_nothing_is_left(&cluster).await;

    let absent = cluster.folder().join("absent");
    let absent = absent.to_str().unwrap();
    assert_fails(without_cluster(&["--dir", absent]).await, absent);
}
