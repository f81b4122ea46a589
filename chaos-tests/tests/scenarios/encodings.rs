//! The row codec and encryption, through real servers.

use faro_proto::SliceIndex;
use faro_proto::block::{Checksummer, Header};
use faro_proto::wire::pb;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::fixture::*;

const TWO_PARTITIONS: Size = Size {
    maps: 9,
    partitions: 2,
    total_bytes: MIB,
};

fn key(byte: u8) -> EncryptionKey {
    EncryptionKey::new(&[byte; 16]).unwrap()
}

fn encoding(codec: Codec, row_fields: Option<u32>, key: Option<EncryptionKey>) -> WriterOptions {
    let mut options = options(codec, Buffering::Auto);
    (options.row_fields, options.key) = (row_fields, key);
    options
}

/// Spark's rows of two longs.
fn rows(count: u64) -> Vec<u8> {
    let mut rng = SmallRng::seed_from_u64(0);
    let mut row = |id: u64| [0, id, rng.random_range(0..1000)].map(u64::to_le_bytes);
    let framed = |id| [&24_u32.to_be_bytes(), row(id).as_flattened()].concat();
    (0..count).flat_map(framed).collect()
}

async fn write(job: &Job, map: u32, options: &WriterOptions, content: &[u8]) -> MapOutput {
    let mut writer = job
        .client
        .writer(&job.handle, Attempt { map, id: 1 }, options);
    writer.write(0, content).await.unwrap();
    MapOutput::from_bytes(&writer.finish().await.unwrap().to_bytes()).unwrap()
}

async fn read(
    job: &Job,
    attempt: Attempt,
    partition: u32,
    key: Option<EncryptionKey>,
) -> Result<Vec<u8>> {
    let mut request = ReadRequest::new(job.all());
    request.expect(attempt, partition);
    key.map(|key| request.decrypt_with(key));
    let (mut reader, mut content) = (job.client.reader(&job.handle, request)?, Vec::new());
    while let Some(block) = reader.next_block().await? {
        content.extend(block.decode()?);
    }
    Ok(content)
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_come_back_in_every_encoding_and_the_planner_is_told_their_plain_size() {
    let scene = Scene::new(Shape::servers(1)).await;
    assert_rows_come_back_in_every_encoding(&scene).await;
    scene.finish().await;
}

pub async fn assert_rows_come_back_in_every_encoding(scene: &Scene) {
    // More than one run, and neither runs nor blocks end with a row.
    let content = rows(330_000);
    for codec in [Codec::None, Codec::Lz4, Codec::Zstd] {
        for key in [None, Some(key(1))] {
            let job = scene.planned(TWO_PARTITIONS, 1).await;
            let plain = write(&job, 0, &encoding(codec, None, key.clone()), &content).await;
            let by_column = write(&job, 1, &encoding(codec, Some(2), key.clone()), &content).await;
            for output in [&plain, &by_column] {
                assert!(read(&job, output.attempt(), 0, key.clone()).await.unwrap() == content);
                assert_eq!((output.sizes()[1], output.plain_sizes()[1]), (0, 0));
            }
            assert_eq!(plain.plain_sizes(), plain.sizes());
            let share = |bytes: &[u64]| bytes[0] as f64 / plain.sizes()[0] as f64;
            assert!(share(by_column.sizes()) < 0.5, "{by_column:?} {plain:?}");
            let estimate = share(by_column.plain_sizes());
            assert!((0.9..1.1).contains(&estimate), "{codec:?}: {estimate}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_takes_only_blocks_that_were_encrypted_with_its_key() {
    let scene = Scene::new(Shape::servers(1)).await;
    let job = scene.planned(TWO_PARTITIONS, 1).await;
    for (map, written_with, read_with, cause) in [
        (0, Some(key(1)), Some(key(2)), "another key"),
        (1, Some(key(1)), None, "the reader has no key"),
        (2, None, Some(key(1)), "is not encrypted"),
    ] {
        let output = write(&job, map, &encoding(Codec::Lz4, None, written_with), b"x").await;
        let error = read(&job, output.attempt(), 0, read_with)
            .await
            .unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Invalid);
        assert!(error.to_string().contains(cause), "{error}");
    }
    let short = EncryptionKey::new(b"password").unwrap_err();
    assert!(short.to_string().contains("at least 16 bytes"), "{short}");
    assert_eq!(format!("{:?}", key(1)), "EncryptionKey { .. }");
    scene.finish().await;
}

/// Stores blocks of a test's own making, each with a correct checksum, as the whole of an attempt.
struct Forger {
    scene: Scene,
    job: Job,
}

impl Forger {
    async fn new() -> Self {
        let scene = Scene::new(Shape::servers(1)).await;
        let job = scene.planned(TWO_PARTITIONS, 1).await;
        Self { scene, job }
    }

    fn checksummer(&self) -> Checksummer {
        Checksummer::new(self.job.handle.app(), self.job.handle.shuffle())
    }

    /// The first block of partition 0, as the server holds it.
    async fn first_block(&self, attempt: Attempt) -> (Header, Vec<u8>) {
        let fetch = pb::Fetch {
            tile: Some(raw::tile(&self.job)),
            attempts: Some(pb::Attempts::pack(&[attempt])),
            end_partition: 1,
            max_bytes: MIB as u32 + 16,
            ..Default::default()
        };
        let mut raw = raw::Raw::connect(&self.scene.reference(0).address).await;
        raw.send(1, pb::request::Kind::Fetch(fetch)).await;
        let (_, block) = raw.reply_with_body().await;
        let (header, payload) = self.checksummer().verify(attempt, 0, &block).unwrap();
        (header, payload.to_vec())
    }

    async fn store(&self, attempt: Attempt, partition: u32, header: Header, payload: &[u8]) {
        let mut block = vec![0; 16];
        let start = header.write(&mut block);
        block.splice(start.., payload.iter().copied());
        self.checksummer().sign(attempt, partition, &mut block);
        let mut index = SliceIndex::default();
        index.push(partition, block.len()).unwrap();
        let slice = whole_attempt(&self.job, attempt, index.encode(), block.into());
        let (servers, server) = (
            &self.scene.client.cluster().servers,
            self.scene.reference(0),
        );
        servers.push(&server, &slice, DEADLINE).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_encrypted_block_cannot_be_changed_moved_or_passed_off_as_the_last() {
    let (options, content) = (
        encoding(Codec::None, None, Some(key(1))),
        vec![7; MIB + 100],
    );
    // Each cluster has the same app and shuffle, so a block that is copied as it is stays valid.
    let origin = Forger::new().await;
    let long = write(&origin.job, 0, &options, &content).await.attempt();
    let short = write(&origin.job, 1, &options, b"some bytes")
        .await
        .attempt();
    let (not_last, long_payload) = origin.first_block(long).await;
    let (header, payload) = origin.first_block(short).await;
    let last = Header {
        last: true,
        ..not_last
    };
    let mut changed = payload.clone();
    changed[20] ^= 1;
    let other = Attempt { id: 99, ..short };
    for (attempt, partition, header, payload, is_valid) in [
        (short, 0, header, &payload, true),
        (short, 0, header, &changed, false),
        (short, 1, header, &payload, false),
        (other, 0, header, &payload, false),
        (long, 0, last, &long_payload, false),
    ] {
        let forger = Forger::new().await;
        forger.store(attempt, partition, header, payload).await;
        match read(&forger.job, attempt, partition, Some(key(1))).await {
            Ok(content) => assert!(is_valid && content == b"some bytes"),
            Err(error) => assert!(
                !is_valid && error.to_string().contains("tampered"),
                "{error}"
            ),
        }
    }

    let again = Forger::new().await;
    write(&again.job, 1, &options, b"some bytes").await;
    let (_, second) = again.first_block(short).await;
    assert_ne!(
        second[17..],
        payload[17..],
        "two writers have one key stream"
    );
}
