//! The block store, through its public interface, on the temporary folder's disk.

use std::time::Instant;

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use faro_blockstore::{BlockStore, ReadRequest, StoreConfig};
use faro_proto::{
    AppId, Attempt, ShuffleId, SliceIndex, SliceInfo, SliceName, StorageLevel, TileId, TileSpec,
};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

const BUDGET_BYTES: u64 = 256 << 20;
const LEVEL: StorageLevel = StorageLevel::MemoryAndDisk;

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

async fn open(dir: &TempDir) -> BlockStore {
    let mut config = StoreConfig::new(vec![dir.path().into()]);
    config.memory_bytes = Some(BUDGET_BYTES);
    BlockStore::open(config).await.unwrap()
}

fn tile() -> TileId {
    TileId {
        app: AppId::new("micro").unwrap(),
        shuffle: ShuffleId(0),
        group: 0,
        range: 0,
    }
}

fn attempt(map: u32) -> Attempt {
    let id = map.into();
    Attempt { map, id }
}

fn index(partitions: u32, block_bytes: usize) -> SliceIndex {
    let mut index = SliceIndex::default();
    (0..partitions).for_each(|partition| index.push(partition, block_bytes).unwrap());
    index
}

/// Puts one slice for each map.
async fn fill(store: &BlockStore, maps: u32, index: &SliceIndex) {
    let spec = TileSpec::new(LEVEL, 1).unwrap();
    for attempt in (0..maps).map(attempt) {
        let mut reservation = store.reserve(LEVEL, index).await.unwrap();
        reservation.chunks_mut().for_each(|chunk| chunk.fill(1));
        let info = SliceInfo {
            name: SliceName { attempt, run: 0 },
            sealed: true,
            fingerprint: 0,
            bytes: index.data_bytes() as u32,
        };
        let put = store
            .put(&tile(), spec, info, index.clone(), reservation)
            .await;
        put.unwrap();
    }
}

/// Taking a slice's pages and giving them back.
pub fn arena(criterion: &mut Criterion) {
    let (runtime, dir) = (runtime(), TempDir::new().unwrap());
    let store = runtime.block_on(open(&dir));
    let mut group = criterion.benchmark_group("arena");
    for (blocks, block_bytes) in [(1, 1 << 10), (1, 64 << 10), (4, 1 << 20)] {
        let index = index(blocks, block_bytes);
        group.bench_function(BenchmarkId::new("reserve", index.data_bytes()), |bencher| {
            bencher.iter(|| runtime.block_on(store.reserve(LEVEL, &index)).unwrap());
        });
    }
}

/// Turning 32 slices of 1 MiB into a durable segment, as a shutdown does.
pub fn transposing(criterion: &mut Criterion) {
    const MAPS: u32 = 32;
    const SLICE_BYTES: u32 = 1 << 20;
    let runtime = runtime();
    let mut group = criterion.benchmark_group("transposing");
    let bytes = u64::from(MAPS * SLICE_BYTES);
    group.throughput(Throughput::Bytes(bytes));
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    for block_bytes in [128, 1 << 10, 64 << 10] {
        let index = index(SLICE_BYTES / block_bytes, block_bytes as usize);
        let transpose = async || {
            let dir = TempDir::new().unwrap();
            let store = open(&dir).await;
            fill(&store, MAPS, &index).await;
            let started = Instant::now();
            store.shutdown().await.unwrap();
            let elapsed = started.elapsed();
            assert_eq!(store.stats().evicted_bytes, bytes);
            elapsed
        };
        group.bench_function(BenchmarkId::from_parameter(block_bytes), |bencher| {
            bencher.iter_custom(|times| (0..times).map(|_| runtime.block_on(transpose())).sum());
        });
    }
}

/// Finding one partition of a million blocks, which are so small that their bytes cost little.
pub fn index_look_up(criterion: &mut Criterion) {
    const MAPS: u32 = 500;
    const PARTITIONS: u32 = 2000;
    let (runtime, dir) = (runtime(), TempDir::new().unwrap());
    let mut store = runtime.block_on(open(&dir));
    runtime.block_on(fill(&store, MAPS, &index(PARTITIONS, 16)));
    let mut group = criterion.benchmark_group("index look-up");
    for place in ["memory", "segment"] {
        for maps in [1, MAPS] {
            let mut request = ReadRequest::new(tile(), (0..maps).map(attempt).collect(), 0..0);
            group.throughput(Throughput::Elements(maps.into()));
            group.bench_function(BenchmarkId::new(place, maps), |bencher| {
                bencher.iter(|| {
                    request.from.partition = request.end_partition % PARTITIONS;
                    request.end_partition = request.from.partition + 1;
                    let page = runtime.block_on(store.read(&request)).unwrap();
                    assert_eq!(page.blocks.len(), maps as usize);
                });
            });
        }
        runtime.block_on(store.shutdown()).unwrap();
        drop(store);
        store = runtime.block_on(open(&dir));
    }
}
