//! A server's folder and an object store, with every kind of file, record and codec in them, and
//! the handles and outputs that an engine would have kept.

use std::fs;
use std::path::Path;
use std::time::Duration;

use super::copy;
use super::engine::{CODECS, keep, read};
use crate::fixture::*;

const APP: &str = "tenant/recorded";
const PARTITIONS: u32 = 3;
pub const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);

const IN_THE_BUCKET: u32 = 0;
const IN_A_SEGMENT: u32 = 1;
const IN_THE_JOURNAL: u32 = 2;
const REMOVED: u32 = 3;

fn content(shuffle: u32, map: u32, partition: u32) -> Vec<u8> {
    format!("shuffle {shuffle}, map {map}, partition {partition}; ")
        .repeat(5)
        .into()
}

async fn write(scene: &Scene, folder: &Path, shuffle: u32, level: StorageLevel) {
    let mut settings = ShuffleOptions::new(CODECS.len() as u32, PARTITIONS);
    settings.level = level;
    let handle = scene
        .app
        .create_shuffle(ShuffleId(shuffle), &settings)
        .await
        .unwrap();
    let mut outputs = Vec::new();
    for (map, codec) in (0..).zip(CODECS) {
        let attempt = Attempt {
            map,
            id: 100 + u64::from(map),
        };
        let mut writer = scene
            .client
            .writer(&handle, attempt, &options(codec, Buffering::Auto));
        for partition in 0..PARTITIONS {
            writer
                .write(partition, &content(shuffle, map, partition))
                .await
                .unwrap();
        }
        outputs.push(writer.finish().await.unwrap());
    }
    keep(folder, &handle, &outputs);
}

async fn put_one_block_and_remove_another(scene: &Scene, place: &str) {
    let (app, mut options) = (scene.app.id(), NamedBlockOptions::default());
    options.level = StorageLevel::DiskOnly;
    let removed = format!("removed from {place}");
    for name in [place, &removed] {
        scene
            .client
            .put_named_block(app, name, name.as_bytes(), &options)
            .await
            .unwrap();
    }
    scene
        .client
        .remove_named_block(app, &removed)
        .await
        .unwrap();
}

pub async fn record(release: &Path) {
    let [engine, bucket] = ["engine", "bucket"].map(|name| release.join(name));
    [&engine, &bucket]
        .iter()
        .for_each(|folder| fs::create_dir(folder).unwrap());
    let mut cluster = Cluster::start(FARO, Shape::servers(0)).await;
    cluster
        .add_server(&["--object-store", &format!("file://{}", bucket.display())])
        .await;
    let scene = Scene::named(cluster, APP, YEAR, |_| ()).await;
    write(&scene, &engine, IN_THE_BUCKET, StorageLevel::MemoryAndDisk).await;
    put_one_block_and_remove_another(&scene, "the bucket").await;
    scene.cluster.tell("drain", 0).await;
    drop(scene);

    let cluster = Cluster::start(FARO, Shape::servers(1)).await;
    let mut scene = Scene::named(cluster, APP, YEAR, |_| ()).await;
    write(&scene, &engine, IN_A_SEGMENT, StorageLevel::MemoryAndDisk).await;
    scene.server(0).stop().await;
    scene.server(0).start().await;
    write(&scene, &engine, IN_THE_JOURNAL, StorageLevel::DiskOnly).await;
    write(&scene, &engine, REMOVED, StorageLevel::DiskOnly).await;
    scene
        .app
        .remove_shuffle(ShuffleId(REMOVED), 200)
        .await
        .unwrap();
    put_one_block_and_remove_another(&scene, "the disk").await;
    scene.switch_to("ended").await;
    put_one_block_and_remove_another(&scene, "the disk").await;
    scene.app.remove().await.unwrap();
    scene.server(0).kill().await;
    copy(&scene.cluster.servers[0].dir, &release.join("server"));
}

pub async fn check(release: &Path) {
    let mut cluster = Cluster::start(FARO, Shape::servers(0)).await;
    let [dir, bucket] = ["server", "bucket"].map(|name| {
        copy(&release.join(name), &cluster.folder().join(name));
        cluster.folder().join(name)
    });
    cluster
        .add_server_in(
            dir,
            &["--object-store", &format!("file://{}", bucket.display())],
        )
        .await;
    let (client, engine) = (cluster.client(), release.join("engine"));
    let read = |shuffle| read(&client, &engine, shuffle, ReadRequest::new(0..PARTITIONS));

    for shuffle in [IN_THE_BUCKET, IN_A_SEGMENT, IN_THE_JOURNAL] {
        let maps = 0..CODECS.len() as u32;
        let blocks = (0..PARTITIONS).flat_map(|partition| {
            maps.clone()
                .flat_map(move |map| content(shuffle, map, partition))
        });
        let bytes = read(shuffle).await;
        assert_eq!(bytes.unwrap(), Vec::from_iter(blocks), "{release:?}");
    }
    let removed = read(REMOVED).await.unwrap_err();
    assert_eq!(removed.absence(), Some(Absence::Removed), "{removed}");
    let app = APP.parse().unwrap();
    for place in ["the bucket", "the disk"] {
        assert_eq!(client.get_named_block(&app, place).await.unwrap(), place);
        let removed = client
            .get_named_block(&app, &format!("removed from {place}"))
            .await
            .unwrap_err();
        assert_eq!(removed.absence(), Some(Absence::Removed), "{removed}");
    }
    let apps = cluster.status().await.apps;
    assert_eq!(Vec::from_iter(apps.iter().map(|app| &app.app)), [APP]);
    assert_eq!(cluster.usage(0).await.lost_bytes, 0);
}
