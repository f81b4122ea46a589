//! `faro inspect --verify`.

use std::path::Path;

use serde_json::Value;

use crate::fixture::*;

/// Whether it succeeded, and what it printed.
async fn inspect(dir: &Path, flags: &[&str]) -> (bool, String) {
    let mut command = tokio::process::Command::new(FARO);
    let output = command.arg("inspect").arg(dir).args(flags).output();
    let output = within_deadline("an inspection", output).await.unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    (output.status.success(), printed)
}

fn flip(scene: &Scene, extension: &str, position: impl Fn(usize) -> usize) {
    let mut files = scene.cluster.servers[0].files().into_iter();
    let path = files.find(|path| path.extension().is_some_and(|end| end == extension));
    let path = path.unwrap();
    let mut bytes = std::fs::read(&path).unwrap();
    let position = position(bytes.len());
    bytes[position] ^= 1;
    std::fs::write(path, bytes).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn verifying_names_a_damaged_block_that_a_plain_inspection_passes() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let job = scene.written(SMALL, 1).await;
    scene.server(0).stop().await;
    let dir = &scene.cluster.servers[0].dir;
    assert!(inspect(dir, &["--verify"]).await.0);

    // Blocks follow a header of 4,096 bytes, in order of partition and then of map.
    let sizes = |partition: usize| job.outputs.iter().map(move |map| map.sizes()[partition]);
    let (first_partition, second) = (sizes(0).sum::<u64>(), Vec::from_iter(sizes(1)));
    let map = second.iter().rposition(|bytes| *bytes > 0).unwrap();
    let end = 4096 + first_partition + second.iter().sum::<u64>();
    flip(&scene, "data", |_| end as usize - 1);

    assert!(inspect(dir, &[]).await.0);
    let (is_sound, table) = inspect(dir, &["--verify"]).await;
    let attempt = job.outputs[map].attempt();
    let name = format!("partition 1 in run 0 of {attempt}");
    assert!(!is_sound && table.contains(&name), "{table}");
    let (is_sound, json) = inspect(dir, &["--verify", "--json"]).await;
    let report: Value = serde_json::from_str(&json).unwrap();
    let expected = serde_json::json!([{
        "file": report["segments"][0]["file"].as_str().unwrap().replace("index", "data"),
        "app": scene.app.id().as_str(), "shuffle": 0, "group": 0, "range": 0,
        "partition": 1, "map": map, "attempt": attempt.id, "run": 0,
    }]);
    assert!(!is_sound && report["damaged_blocks"] == expected, "{json}");
    assert_eq!(report["segments"][0]["condition"]["state"], "flawed");
}

#[tokio::test(flavor = "multi_thread")]
async fn verifying_finds_damage_to_a_block_in_the_journal() {
    let mut scene = Scene::new(Shape::servers(1)).await;
    let size = Size {
        maps: 1,
        partitions: 4,
        total_bytes: 16 * KIB,
    };
    let job = scene.plan(size, StorageLevel::DiskOnly, 1).await;
    job.write_all().await;
    scene.server(0).kill().await;
    let dir = &scene.cluster.servers[0].dir;
    assert!(inspect(dir, &["--verify"]).await.0);
    flip(&scene, "journal", |bytes| bytes / 2);
    let (is_sound, table) = inspect(dir, &["--verify"]).await;
    assert!(!is_sound && table.contains("checksum"), "{table}");
}
