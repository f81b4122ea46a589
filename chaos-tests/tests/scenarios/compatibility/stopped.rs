//! What releases have stored since 0.2.0: rows by column, encrypted blocks, what a planned stop
//! leaves in the journal and in `faro.state`, and the chargeback log's records.

use std::fs;
use std::path::Path;

use faro_client::EncryptionKey;
use faro_proto::wire::pb::ServerState;

use super::copy;
use super::data::YEAR;
use super::engine::{CODECS, keep, outputs, read};
use crate::fixture::*;
use crate::records::json;

const APP: &str = "stopped";
const ENDED_APP: &str = "ended";
const FIELDS: u32 = 10;
const LOG: &str = "chargeback.log";

fn shape(servers: usize) -> Shape {
    Shape {
        settings: format!("chargeback-log = '{LOG}'"),
        ..Shape::servers(servers)
    }
}

/// These make enough small tiles for a stop to keep all of them in the journal.
fn names() -> impl Iterator<Item = String> {
    (0..24).map(|number| format!("block {number}"))
}

fn key() -> EncryptionKey {
    EncryptionKey::new(b"the key of the recording").unwrap()
}

/// One of Spark SQL's rows, after its length. Each field takes another form in the row codec.
fn row(at: u64) -> Vec<u8> {
    let noise = (at + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let is_null = at.is_multiple_of(5);
    let mut words = vec![
        u64::from(is_null) << 6,
        noise,
        1_000_000 + noise % 500,
        1_000_000 * at + noise % 4,
        (at / 30) << 40,
        ((noise % 3) << 50) + noise % 3,
        u64::from(((noise % 99) as u32).wrapping_sub(50)),
        if is_null { 0 } else { 7_000 + noise % 9 },
    ];
    let repeated = ["north", "south", "east"][(noise % 3) as usize];
    let unique = format!("{noise:x}");
    let mut slots = Vec::new();
    for (value, size) in [
        (repeated.as_bytes(), 8),
        (unique.as_bytes(), 16),
        (&noise.to_be_bytes()[..3], 16),
    ] {
        let offset = 8 + 8 * FIELDS as usize + slots.len();
        words.push((offset << 32 | value.len()) as u64);
        slots.extend(value);
        slots.resize(slots.len() + size - value.len(), 0);
    }
    let words = Vec::from_iter(words.into_iter().flat_map(u64::to_le_bytes));
    let length = (words.len() + slots.len()) as u32;
    [&length.to_be_bytes()[..], &words, &slots].concat()
}

/// Shuffle 0 is in the clear, and shuffle 1 is encrypted. Each has a map for every codec.
async fn write(scene: &Scene, folder: &Path, shuffle: u32, rows: &[u8]) {
    let settings = ShuffleOptions::new(CODECS.len() as u32, 1);
    let handle = scene.app.create_shuffle(ShuffleId(shuffle), &settings);
    let handle = handle.await.unwrap();
    let mut outputs = Vec::new();
    for (map, codec) in (0..).zip(CODECS) {
        let mut options = options(codec, Buffering::Auto);
        (options.row_fields, options.key) = (Some(FIELDS), (shuffle == 1).then(key));
        let mut writer = (scene.client).writer(&handle, Attempt { map, id: 1 }, &options);
        writer.write(0, rows).await.unwrap();
        let output = writer.finish().await.unwrap();
        assert!(
            output.sizes()[0] < rows.len() as u64 / 3,
            "{codec:?} has not stored the rows by column"
        );
        outputs.push(output);
    }
    keep(folder, &handle, &outputs);
}

pub async fn record(release: &Path) {
    let folder = release.join("stopped");
    fs::create_dir(&folder).unwrap();
    let rows = Vec::from_iter((0..100).flat_map(row));
    fs::write(folder.join("rows"), &rows).unwrap();

    let cluster = Cluster::start(FARO, shape(1)).await;
    let mut scene = Scene::named(cluster, ENDED_APP, YEAR, |_| ()).await;
    scene.written(SMALL, 1).await;
    scene.app.remove().await.unwrap();
    wait_until("a record", async || {
        !records(&scene.cluster, LOG).is_empty()
    })
    .await;
    fs::copy(scene.cluster.folder().join(LOG), folder.join(LOG)).unwrap();
    let Scene { cluster, .. } = scene;

    scene = Scene::named(cluster, APP, YEAR, |_| ()).await;
    for shuffle in 0..2 {
        write(&scene, &folder, shuffle, &rows).await;
    }
    let options = NamedBlockOptions::default();
    for name in names() {
        let put = (scene.client).put_named_block(scene.app.id(), &name, name.as_bytes(), &options);
        put.await.unwrap();
    }
    let server = scene.cluster.servers[0].address.clone();
    let cordon = scene.cluster.faro("cordon", &["--lasting", &server]).await;
    assert!(cordon.status.success(), "{cordon:?}");
    scene.server(0).stop().await;
    copy(&scene.cluster.servers[0].dir, &folder.join("server"));
    let files = fs::read_dir(folder.join("server")).unwrap();
    let mut paths = files.map(|file| file.unwrap().path());
    assert!(!paths.any(|path| path.extension() == Some("data".as_ref())));
}

pub async fn check(release: &Path) {
    let folder = release.join("stopped");
    let file = |name: &str| fs::read(folder.join(name)).unwrap();
    let mut cluster = Cluster::start(FARO, shape(0)).await;
    cluster.masters[0].kill().await;
    fs::write(cluster.folder().join(LOG), file(LOG)).unwrap();
    cluster.masters[0].start().await;
    let dir = cluster.folder().join("server");
    copy(&folder.join("server"), &dir);
    cluster.add_server_in(dir, &[]).await;
    assert_eq!(cluster.state(0).await, ServerState::Cordoned);

    let (client, mut stored_bytes) = (cluster.client(), 0);
    for shuffle in 0..2 {
        let mut request = ReadRequest::new(0..1);
        if shuffle == 1 {
            request.decrypt_with(key());
        }
        let bytes = read(&client, &folder, shuffle, request).await.unwrap();
        assert!(bytes == file("rows").repeat(CODECS.len()), "{release:?}");
        for output in outputs(&folder, shuffle) {
            stored_bytes += output.sizes()[0];
        }
    }
    let app = APP.parse().unwrap();
    for name in names() {
        assert_eq!(client.get_named_block(&app, &name).await.unwrap(), name);
    }
    wait_until("the usage from before the stop", async || {
        json(&cluster, "app", &[APP]).await["written_bytes"].as_u64() > Some(stored_bytes)
    })
    .await;
    wait_until("the ended app's record", async || {
        json(&cluster, "app", &[ENDED_APP]).await["shuffles"][0]["maps"] == SMALL.maps
    })
    .await;
}
