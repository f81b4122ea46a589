//! What a writer does to each record and block, and a reader undoes.

use criterion::{BenchmarkId, Criterion, Throughput};
use faro_client::Codec;
use faro_client::stages::{Compressor, Partitioner, decompress};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

/// A length, a word of null bits, and twelve fields.
const ROW_BYTES: usize = 4 + 13 * 8;

/// Just under what the smallest buffer holds.
const ROWS_PER_RUN: usize = 75_000;

/// Rows like those of the Spark jobs: twelve longs, six of them random.
fn rows(count: usize) -> Vec<u8> {
    let mut random = SmallRng::seed_from_u64(0);
    let mut bytes = Vec::with_capacity(count * ROW_BYTES);
    for id in 0..count as u64 {
        let noise: [u64; 6] = std::array::from_fn(|_| random.next_u64());
        let regular = (1..6).map(|digits| id % 10u64.pow(digits));
        bytes.extend((ROW_BYTES as u32 - 4).to_be_bytes());
        let longs = [0, id].into_iter().chain(noise).chain(regular);
        bytes.extend(longs.flat_map(u64::to_le_bytes));
    }
    bytes
}

/// One run, from rows in random order to partition order.
pub fn partitioning(criterion: &mut Criterion) {
    let input = rows(ROWS_PER_RUN);
    let mut out = vec![0; input.len()];
    let mut group = criterion.benchmark_group("partitioning");
    group.throughput(Throughput::Bytes(input.len() as u64));
    for (layout, partitions) in [
        ("bypass", 16),
        ("bypass", 200),
        ("sort", 200),
        ("sort", 2000),
        ("sort", 50_000),
    ] {
        let mut random = SmallRng::seed_from_u64(1);
        let targets = (0..ROWS_PER_RUN).map(|_| random.next_u32() % partitions);
        let targets: Vec<_> = targets.collect();
        let mut partitioner = Partitioner::new(partitions, layout == "sort");
        group.bench_function(BenchmarkId::new(layout, partitions), |bencher| {
            bencher.iter(|| {
                for (row, &partition) in input.chunks(ROW_BYTES).zip(&targets) {
                    assert_eq!(partitioner.append(partition, row), ROW_BYTES);
                }
                partitioner.drain(&mut out);
            });
        });
    }
}

/// Blocks of a wide and of an ordinary shuffle. Many differ, or branches would be learnt by heart.
pub fn codecs(criterion: &mut Criterion) {
    let input = rows(20_480);
    let mut out = vec![0; input.len()];
    let mut group = criterion.benchmark_group("codecs");
    group.throughput(Throughput::Bytes(input.len() as u64));
    for (name, codec, row_fields) in [
        ("Lz4", Codec::Lz4, None),
        ("Snappy", Codec::Snappy, None),
        ("Zstd", Codec::Zstd, None),
        ("columns", Codec::Lz4, Some(12)),
    ] {
        for block_bytes in [10 * ROW_BYTES, 640 * ROW_BYTES] {
            let id = |action| BenchmarkId::new(format!("{name}/{action}"), block_bytes);
            let mut compressor = Compressor::new(codec, row_fields);
            let payloads = input.chunks(block_bytes).map(|block| {
                let (payload, code) = compressor.compress(block, &mut out);
                (payload.to_vec(), code)
            });
            let payloads: Vec<_> = payloads.collect();
            group.bench_function(id("compress"), |bencher| {
                bencher.iter(|| {
                    for block in input.chunks(block_bytes) {
                        assert!(compressor.compress(block, &mut out).0.len() < block_bytes);
                    }
                });
            });
            group.bench_function(id("decompress"), |bencher| {
                bencher.iter(|| {
                    for (payload, code) in &payloads {
                        assert!(decompress(*code, payload, &mut out[..block_bytes]));
                    }
                });
            });
        }
    }
}
