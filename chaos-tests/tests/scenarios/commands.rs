//! Spark's files, and the commands that push and fetch them.

use std::path::Path;
use std::process::Output;

use crate::fixture::*;

pub const MODEL: Model = Model {
    seed: 5,
    partitions: 4,
    mean_bytes: 400 * KIB,
};

fn content(map: u32, partition: u32) -> Vec<u8> {
    MODEL.content(Attempt { map, id: 0 }, partition)
}

pub fn write_index(data: &Path, offsets: &[i64]) {
    std::fs::write(
        data.with_extension("index"),
        offsets
            .iter()
            .flat_map(|offset| offset.to_be_bytes())
            .collect::<Vec<_>>(),
    )
    .unwrap();
}

/// Attempt ids fall as map indexes rise, so that the two cannot be mixed up.
pub fn spark_files(folder: &Path, maps: u32) -> Vec<String> {
    let write = |map| {
        let (mut data, mut offsets) = (Vec::new(), vec![0]);
        for partition in 0..MODEL.partitions {
            data.extend(content(map, partition));
            offsets.push(data.len() as i64);
        }
        let path = folder.join(format!("shuffle_9_{}_0.data", 100 - map));
        std::fs::write(&path, data).unwrap();
        write_index(&path, &offsets);
        path.to_str().unwrap().to_owned()
    };
    (0..maps).map(write).collect()
}

/// Inverts every byte of the files, so that their names and sizes stay as they are.
pub fn invert(files: &[String]) {
    for file in files {
        std::fs::write(file, inverted(std::fs::read(file).unwrap())).unwrap();
    }
}

pub fn inverted(bytes: Vec<u8>) -> Vec<u8> {
    bytes.into_iter().map(|byte| !byte).collect()
}

pub async fn push(cluster: &Cluster, flags: &[&str], files: &[String]) -> Output {
    let args = ["--app", "../a b", "--shuffle", "1"]
        .into_iter()
        .chain(flags.iter().copied())
        .chain(files.iter().map(String::as_str));
    cluster.faro("push", &args.collect::<Vec<_>>()).await
}

pub async fn fetch(cluster: &Cluster, flags: &[&str]) -> Output {
    cluster
        .faro(
            "fetch",
            &[&["--app", "../a b", "--shuffle", "1"], flags].concat(),
        )
        .await
}

#[track_caller]
pub fn succeeds(output: Output) -> Vec<u8> {
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    output.stdout
}

#[track_caller]
pub fn fails(output: Output, cause: &str) {
    let said = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{said}");
    assert!(said.contains(cause) && said.lines().count() == 1, "{said}");
}

pub fn expected(maps: std::ops::Range<u32>, partition: u32) -> Vec<u8> {
    maps.flat_map(|map| content(map, partition)).collect()
}
