//! Writer, server and reader together, against a model.

use faro_proto::SliceInfo;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use faro_proto::wire::pb;
use prost::Message;

use crate::fixture::*;

const CODECS: [Codec; 4] = [Codec::None, Codec::Lz4, Codec::Snappy, Codec::Zstd];
const BUFFERINGS: [Buffering; 3] = [Buffering::Sort, Buffering::Bypass, Buffering::Ordered];
const LEVELS: [StorageLevel; 2] = [StorageLevel::MemoryAndDisk, StorageLevel::DiskOnly];

/// `FARO_SEED` replays one case.
#[tokio::test(flavor = "multi_thread")]
async fn every_writer_and_codec_delivers_what_the_model_holds() {
    let scene = Scene::new(Shape::servers(3)).await;
    let replay = std::env::var("FARO_SEED")
        .ok()
        .map(|seed| seed.parse::<usize>().unwrap());
    for seed in replay.map_or(0..60, |seed| seed..seed + 1) {
        println!("FARO_SEED={seed}");
        let mut rng = SmallRng::seed_from_u64(seed as u64);
        // Each shape meets each pair of codec and buffering once.
        let (maps, partitions, total_bytes) = match seed / 12 % 5 {
            0 => (rng.random_range(1..20), rng.random_range(1..10), 20_000),
            1 => (
                rng.random_range(1..20),
                rng.random_range(100..3000),
                3 * MIB,
            ),
            2 => (1, 2, 24 * MIB),
            3 => (2, 40_000, MIB),
            _ => (3, 30, 30 * MIB),
        };
        let size = Size {
            maps,
            partitions,
            total_bytes,
        };
        let mut job = scene
            .plan(
                size,
                LEVELS[rng.random_range(0..2)],
                rng.random_range(1..=2),
            )
            .await;
        job.model.seed = rng.random();
        let options = options(CODECS[seed % 4], BUFFERINGS[seed / 4 % 3]);
        for map in 0..maps {
            let mut tries = Vec::new();
            for _ in 0..rng.random_range(1..=2) {
                tries.push(
                    job.model
                        .write(&job.client, &job.handle, job.attempt(map), &options)
                        .await
                        .unwrap(),
                );
            }
            let winner = &tries[rng.random_range(0..tries.len())];
            job.outputs
                .push(MapOutput::from_bytes(&winner.to_bytes()).unwrap());
        }
        job.read().await.unwrap();
        for _ in 0..4 {
            let (start, first_map) = (
                rng.random_range(0..partitions),
                rng.random_range(0..maps as usize),
            );
            let outputs = &job.outputs[first_map..rng.random_range(first_map..=maps as usize)];
            job.model
                .read(
                    &job.client,
                    &job.handle,
                    outputs,
                    start..rng.random_range(start..=partitions),
                )
                .await
                .unwrap();
        }
        scene
            .app
            .remove_shuffle(job.handle.shuffle(), u64::MAX)
            .await
            .unwrap();
    }
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_record_larger_than_all_memory_comes_back_whole() {
    let scene = Scene::with(Shape::servers(1), HOUR, |config| {
        config.memory_bytes = 16 * MIB
    })
    .await;
    let record = Model {
        seed: 1,
        partitions: 1,
        mean_bytes: 1000,
    }
    .content(Attempt::default(), 0);
    let record: Vec<_> = record.iter().cycle().take(50 * MIB).copied().collect();
    assert_eq!(record.len(), 50 * MIB);
    for buffering in BUFFERINGS {
        let job = scene.planned(SMALL, 1).await;
        let mut writer = job.client.writer(
            &job.handle,
            job.attempt(0),
            &options(Codec::None, buffering),
        );
        writer.write(3, &record).await.unwrap();
        let mut request = ReadRequest::new(job.all());
        request.expect_output(&writer.finish().await.unwrap());
        let (mut reader, mut read) = (job.client.reader(&job.handle, request).unwrap(), Vec::new());
        while let Some(block) = reader.next_block().await.unwrap() {
            read.extend(block.decode().unwrap());
        }
        assert!(read == record);
    }
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_sort_and_bypass_writers_produce_the_same_runs() {
    let scene = Scene::new(Shape::servers(1)).await;
    let job = scene
        .planned(
            Size {
                maps: 1,
                partitions: 50,
                total_bytes: 20 * MIB,
            },
            1,
        )
        .await;
    let servers = &scene.client.cluster().servers;
    let (attempt, server) = (job.attempt(0), scene.reference(0));
    let tile = Some(raw::tile(&job)).try_into().unwrap();
    let mut results: Vec<(MapOutput, Vec<SliceInfo>)> = Vec::new();
    // The server would refuse the second writer's slices if they differed from the first's.
    for buffering in [Buffering::Sort, Buffering::Bypass] {
        let output = job
            .model
            .write(
                &job.client,
                &job.handle,
                attempt,
                &options(Codec::Lz4, buffering),
            )
            .await
            .unwrap();
        results.push((
            output,
            servers
                .list(&server, &tile, attempt, 0)
                .await
                .unwrap()
                .slices,
        ));
    }
    assert!(results[0].1.len() >= 3);
    assert_eq!(results[0], results[1]);
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_grid_of_groups_and_striped_ranges_is_exact_and_can_be_read_in_order() {
    let scene = Scene::new(Shape::servers(16)).await;
    let job = scene
        .written(
            Size {
                maps: 64,
                partitions: 101,
                total_bytes: 4 * MIB,
            },
            1,
        )
        .await;
    assert_eq!(job.handle.groups(), 8);
    let servers = scene.cluster.status().await.servers;
    assert!(
        servers
            .iter()
            .all(|server| server.usage.as_ref().unwrap().tiles == 1)
    );
    job.assert_exact().await;

    let mut request = ReadRequest::new(40..60);
    job.outputs
        .iter()
        .for_each(|output| _ = request.in_order().expect_output(output));
    let (mut reader, mut places) = (job.client.reader(&job.handle, request).unwrap(), Vec::new());
    while let Some(block) = reader.next_block().await.unwrap() {
        places.push((block.partition(), block.attempt().map));
    }
    let all = (40..60).flat_map(|partition| (0..64).map(move |map| (partition, map)));
    let expected: Vec<_> = all
        .filter(|&(partition, map)| job.outputs[map as usize].sizes()[partition as usize] > 0)
        .collect();
    assert_eq!(places, expected);

    // Large enough for several runs, each of which goes to both ranges.
    let size = Size {
        maps: 64,
        partitions: 101,
        total_bytes: 64 * 24 * MIB,
    };
    let mut large = scene.planned(size, 1).await;
    for (map, buffering) in (0..).zip([Buffering::Sort, Buffering::Bypass, Buffering::Ordered]) {
        let (attempt, options) = (large.attempt(map), options(Codec::Lz4, buffering));
        let writing = large
            .model
            .write(&large.client, &large.handle, attempt, &options);
        large.outputs.push(writing.await.unwrap());
    }
    for partitions in [0..101, 12..14, 26..27, 30..70] {
        let reading = large
            .model
            .read(&large.client, &large.handle, &large.outputs, partitions);
        assert!(reading.await.unwrap() > 0);
    }
    let mut writer = large
        .client
        .writer(&large.handle, large.attempt(3), &streaming());
    writer.write(30, b"first").await.unwrap();
    let backwards = writer.write(2, b"second").await.unwrap_err();
    assert_eq!(backwards.kind(), ErrorKind::Invalid, "{backwards}");
    drop(writer);
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn empty_is_an_answer_and_absent_is_an_error() {
    let scene = Scene::new(Shape::servers(1)).await;
    let job = scene.planned(SMALL, 1).await;
    let read = async |attempt: Option<Attempt>| {
        let mut request = ReadRequest::new(job.all());
        attempt.map(|attempt| request.expect(attempt, 2));
        job.client
            .reader(&job.handle, request)
            .unwrap()
            .next_block()
            .await
    };
    assert!(read(None).await.unwrap().is_none());
    assert_eq!(
        read(Some(job.attempt(0))).await.unwrap_err().absence(),
        Some(Absence::Unknown)
    );

    let empty = job
        .client
        .writer(&job.handle, job.attempt(0), &streaming())
        .finish()
        .await
        .unwrap();
    assert_eq!(empty.sizes(), [0; 8]);
    assert_eq!(
        job.client
            .missing(&job.handle, &[empty.attempt()])
            .await
            .unwrap(),
        []
    );
    let error = read(Some(empty.attempt())).await.unwrap_err();
    let missing = error.missing().unwrap();
    assert_eq!(
        (missing.attempt, missing.partition, missing.reason),
        (empty.attempt(), 2, Absence::Lost)
    );
    assert_eq!(missing.servers, [scene.cluster.servers[0].address.clone()]);
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn reader_fails_when_an_attempt_was_never_finished() {
    let scene = Scene::new(Shape::servers(1)).await;
    let job = scene.planned(SMALL, 1).await;
    let attempt = job.attempt(0);
    let mut writer = job.client.writer(&job.handle, attempt, &streaming());
    writer.write(0, &vec![1; 4 * MIB]).await.unwrap();
    wait_until("some blocks are stored", async || {
        scene.cluster.usage(0).await.put_bytes > 0
    })
    .await;
    drop(writer);
    let mut request = ReadRequest::new(0..1);
    request.expect(attempt, 0);
    let mut reader = job.client.reader(&job.handle, request).unwrap();
    assert!(!reader.next_block().await.unwrap().unwrap().is_last());
    let error = loop {
        match reader.next_block().await {
            Ok(block) => assert!(!block.unwrap().is_last()),
            Err(error) => break error,
        }
    };
    assert_eq!(error.kind(), ErrorKind::Recompute);
    assert!(
        reader.next_block().await.is_err(),
        "an error must not turn into an end"
    );
    assert_eq!(
        job.client.missing(&job.handle, &[attempt]).await.unwrap(),
        [attempt]
    );
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_call_is_invalid_and_breaks_its_writer() {
    let scene = Scene::new(Shape::servers(1)).await;
    let job = scene.planned(SMALL, 1).await;
    let mut writer = job
        .client
        .writer(&job.handle, job.attempt(0), &WriterOptions::default());
    assert!(
        writer
            .write(8, b"x")
            .await
            .unwrap_err()
            .to_string()
            .contains("partition 8 does not exist")
    );
    assert_eq!(
        writer.finish().await.unwrap_err().kind(),
        ErrorKind::Invalid
    );

    let mut writer = job.client.writer(&job.handle, job.attempt(0), &streaming());
    writer.write(3, b"x").await.unwrap();
    assert_eq!(
        writer.write(2, b"x").await.unwrap_err().kind(),
        ErrorKind::Invalid
    );
    drop(writer);

    assert_eq!(
        job.client
            .reader(&job.handle, ReadRequest::new(0..9))
            .unwrap_err()
            .kind(),
        ErrorKind::Invalid
    );
    assert_eq!(
        ShuffleHandle::from_bytes(b"\x0a\x01x").unwrap_err().kind(),
        ErrorKind::Invalid
    );
    scene.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_output_that_is_cut_short_or_newer_is_refused_and_not_taken_for_empty() {
    let scene = Scene::new(Shape::servers(1)).await;
    let job = scene.written(SMALL, 1).await;
    let bytes = job.outputs[1].to_bytes();
    for length in 0..bytes.len() {
        let read = MapOutput::from_bytes(&bytes[..length]).and_then(|output| {
            let mut request = ReadRequest::new(job.all());
            request.expect_output(&output);
            job.client.reader(&job.handle, request)
        });
        assert_eq!(read.unwrap_err().kind(), ErrorKind::Invalid);
    }

    let mut output = pb::MapOutput::decode(&bytes[..]).unwrap();
    let mut handle = pb::Handle::decode(&job.handle.to_bytes()[..]).unwrap();
    (output.version, handle.plan.as_mut().unwrap().version) = (1, 1);
    for error in [
        MapOutput::from_bytes(&output.encode_to_vec()).unwrap_err(),
        ShuffleHandle::from_bytes(&handle.encode_to_vec()).unwrap_err(),
    ] {
        assert!(error.to_string().contains("newer client"), "{error}");
    }
    scene.finish().await;
}
