//! Shows that memory, heap and files follow neither partitions nor the amount stored, and times a
//! restart. It needs 14 GiB in the temporary folder, and fails if a bound is broken.
//!
//! ```sh
//! cargo bench -p faro-blockstore --bench footprint
//! cargo bench -p faro-blockstore --bench footprint -- 200 10  # one row: partitions, budgets
//! ```
#![expect(
    clippy::disallowed_methods,
    reason = "it measures a store on real files"
)]

use std::alloc::System;
use std::ops::Range;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use faro_blockstore::{BlockStore, ReadRequest, StoreConfig};
use faro_proto::{
    AppId, Attempt, BlockKey, ShuffleId, SliceIndex, SliceInfo, SliceName, StorageLevel, TileId,
    TileSpec,
};
use futures::future::try_join_all;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const MIB: f64 = (1 << 20) as f64;
const BUDGET_BYTES: u64 = 128 << 20;
const SLICE_BYTES: u64 = 4 << 20;
const MAX_SLICE_BLOCKS: u32 = 25_000;
const CLIENTS: u32 = 4;
/// This much is read back, from every segment. It fills all caches.
const READ_BUDGETS: u64 = 10;

const MAX_RESIDENT_MIB: f64 = BUDGET_BYTES as f64 / MIB * 1.1 + 64.0;
const MAX_FILES_PER_GIB: f64 = 150.0;
/// Each segment keeps its header on the heap. Anything kept for each slice or block is far more.
const MAX_HEAP_GROWTH_KIB: f64 = 256.0;
/// The index cache's share of the budget, and some slack.
const MAX_HEAP_MIB: f64 = BUDGET_BYTES as f64 / MIB / 16.0 + 2.0;

/// One tile, in which every map has a block for every partition.
#[derive(Clone)]
struct Shuffle {
    tile: TileId,
    maps: u32,
    partitions: u32,
    block_bytes: usize,
}

fn attempt(map: u32) -> Attempt {
    Attempt {
        map,
        id: map.into(),
    }
}

impl Shuffle {
    fn new(maps: u32, partitions: u32, block_bytes: usize) -> Result<Self> {
        let tile = TileId {
            app: AppId::new("footprint")?,
            shuffle: ShuffleId(0),
            group: 0,
            range: 0,
        };
        Ok(Self {
            tile,
            maps,
            partitions,
            block_bytes,
        })
    }

    /// Each map's bytes are its number.
    async fn put(self, store: BlockStore, maps: impl Iterator<Item = u32>) -> Result<()> {
        let spec = TileSpec::new(StorageLevel::MemoryAndDisk, 1)?;
        for map in maps {
            for run in 0..self.partitions.div_ceil(MAX_SLICE_BLOCKS) {
                let end = self.partitions.min((run + 1) * MAX_SLICE_BLOCKS);
                let mut index = SliceIndex::default();
                for partition in run * MAX_SLICE_BLOCKS..end {
                    index.push(partition, self.block_bytes)?;
                }
                let mut reservation = store.reserve(spec.level, &index).await?;
                reservation
                    .chunks_mut()
                    .for_each(|chunk| chunk.fill(map as u8));
                let name = SliceName {
                    attempt: attempt(map),
                    run,
                };
                let (sealed, bytes) = (end == self.partitions, index.data_bytes() as u32);
                let info = SliceInfo {
                    name,
                    sealed,
                    fingerprint: 0,
                    bytes,
                };
                store
                    .put(&self.tile, spec, info, index, reservation)
                    .await?;
            }
        }
        Ok(())
    }

    /// Checks that every block comes, with the right size and first byte.
    async fn read(self, store: BlockStore, maps: u32, partitions: Range<u32>) -> Result<()> {
        let attempts = (0..maps).map(attempt).collect();
        let mut request = ReadRequest::new(self.tile, attempts, partitions.clone());
        request.max_bytes = SLICE_BYTES as usize;
        let mut expected =
            partitions.flat_map(|partition| (0..maps).map(move |map| (partition, map)));
        loop {
            let page = store.read(&request).await?;
            let (mut pieces, mut offset) = (&page.data[..], 0);
            for &(key, bytes) in &page.blocks {
                while offset >= pieces[0].len() {
                    (offset, pieces) = (offset - pieces[0].len(), &pieces[1..]);
                }
                let is_right = expected.next() == Some((key.partition, key.attempt.map))
                    && (bytes as usize, pieces[0][offset])
                        == (self.block_bytes, key.attempt.map as u8);
                ensure!(is_right, "{key:?} is wrong");
                offset += bytes as usize;
                request.from = BlockKey {
                    run: key.run + 1,
                    ..key
                };
            }
            if !page.more {
                ensure!(expected.next().is_none(), "blocks are missing");
                return Ok(());
            }
        }
    }
}

async fn open(dir: &Path) -> Result<BlockStore> {
    let mut config = StoreConfig::new(vec![dir.into()]);
    config.memory_bytes = Some(BUDGET_BYTES);
    Ok(BlockStore::open(config).await?)
}

async fn run_clients<F: Future<Output = Result<()>> + Send + 'static>(
    client: impl Fn(u32) -> F,
) -> Result<()> {
    let outcomes = try_join_all((0..CLIENTS).map(client).map(tokio::spawn)).await?;
    outcomes.into_iter().collect()
}

fn heap_mib() -> f64 {
    let stats = HEAP.stats();
    (stats.bytes_allocated as f64 - stats.bytes_deallocated as f64) / MIB
}

fn peak_resident_mib() -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kib: f64 = line
        .context("no VmHWM")?
        .trim_end_matches("kB")
        .trim()
        .parse()?;
    Ok(kib / 1024.0)
}

/// Drops the directory's files from the page cache, and counts them.
fn chill(dir: &Path) -> Result<usize> {
    let files = std::fs::read_dir(dir)?.collect::<Result<Vec<_>, _>>()?;
    for file in &files {
        rustix::fs::fadvise(
            std::fs::File::open(file.path())?,
            0,
            None,
            rustix::fs::Advice::DontNeed,
        )?;
    }
    Ok(files.len())
}

async fn footprint(dir: &Path, partitions: u32, budgets: u64) -> Result<()> {
    let map_bytes = SLICE_BYTES * u64::from(partitions.div_ceil(MAX_SLICE_BLOCKS));
    let maps = (budgets * BUDGET_BYTES / map_bytes) as u32;
    let shuffle = Shuffle::new(
        maps,
        partitions,
        map_bytes.div_ceil(partitions.into()) as usize,
    )?;
    let store = open(dir).await?;
    let share = |client| (client..shuffle.maps).step_by(CLIENTS as usize);
    run_clients(|client| shuffle.clone().put(store.clone(), share(client))).await?;
    store.shutdown().await?;
    let stored_mib = store.stats().put_bytes as f64 / MIB;
    let heap_after_putting_kib = heap_mib() * 1024.0;
    let read = (u64::from(partitions) * READ_BUDGETS.min(budgets) / budgets) as u32;
    let share = |client| client * read / CLIENTS..(client + 1) * read / CLIENTS;
    run_clients(|client| shuffle.clone().read(store.clone(), maps, share(client))).await?;
    let (heap_with_caches, resident) = (heap_mib(), peak_resident_mib()?);
    drop(store);

    let files_per_gib = chill(dir)? as f64 / (stored_mib / 1024.0);
    let started = Instant::now();
    let store = open(dir).await?;
    let restart_ms = started.elapsed().as_millis();
    let heap_at_rest_kib = heap_mib() * 1024.0;
    shuffle
        .read(store, maps, partitions - 1..partitions)
        .await?;
    println!(
        "| {partitions} | {:.2} GiB | {resident:.0} MiB | {files_per_gib:.0} | {heap_at_rest_kib:.0} KiB \
         | {heap_after_putting_kib:.0} KiB | {heap_with_caches:.1} MiB | {restart_ms} ms |",
        stored_mib / 1024.0,
    );
    ensure!(
        resident <= MAX_RESIDENT_MIB,
        "peak resident memory is over {MAX_RESIDENT_MIB:.0} MiB"
    );
    ensure!(
        files_per_gib <= MAX_FILES_PER_GIB,
        "there are over {MAX_FILES_PER_GIB} files per GiB"
    );
    ensure!(
        heap_with_caches <= MAX_HEAP_MIB,
        "the heap with full caches is over {MAX_HEAP_MIB} MiB"
    );
    Ok(())
}

/// The cost of a request for one partition of a wide shuffle.
async fn tiny_blocks(dir: &Path) -> Result<()> {
    let shuffle = Shuffle::new(500, 2000, 50)?;
    let mut store = open(dir).await?;
    shuffle.clone().put(store.clone(), 0..shuffle.maps).await?;
    for place in ["memory", "disk"] {
        let started = Instant::now();
        for partition in 0..shuffle.partitions {
            shuffle
                .clone()
                .read(store.clone(), shuffle.maps, partition..partition + 1)
                .await?;
        }
        let micros = (started.elapsed() / shuffle.partitions).as_micros();
        println!("One partition of 500 maps, in 50-byte blocks, from {place}: {micros} µs");
        store.shutdown().await?;
        drop(store);
        chill(dir)?;
        store = open(dir).await?;
    }
    Ok(())
}

/// Runs a row in a process of its own, since peak resident memory is a figure of the whole
/// process. Returns its heap at rest in KiB, and whether it kept its bounds.
fn run_row(partitions: u32, budgets: u64) -> Result<(f64, bool)> {
    let output = Command::new(std::env::current_exe()?)
        .args([partitions.to_string(), budgets.to_string()])
        .stderr(Stdio::inherit())
        .output()?;
    let row = String::from_utf8(output.stdout)?;
    print!("{row}");
    let heap = row.split('|').find_map(|cell| cell.strip_suffix(" KiB "));
    let heap = heap.with_context(|| format!("the run with {partitions} partitions failed"))?;
    Ok((heap.trim().parse()?, output.status.success()))
}

#[tokio::main]
async fn main() -> Result<()> {
    let dir = tempfile::tempdir()?;
    if let [_, partitions, budgets, ..] = &std::env::args().collect::<Vec<_>>()[..]
        && let (Ok(partitions), Ok(budgets)) = (partitions.parse(), budgets.parse())
    {
        return footprint(dir.path(), partitions, budgets).await;
    }
    println!(
        "| Partitions | Stored | Peak resident | Files per GiB | Heap at rest | After putting | After reading | Restart |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    let mut all_kept = true;
    let mut growths = Vec::new();
    for partitions in [200, 100_000] {
        let (small_kib, small_kept) = run_row(partitions, 10)?;
        let (large_kib, large_kept) = run_row(partitions, 100)?;
        all_kept &= small_kept && large_kept;
        growths.push((partitions, large_kib - small_kib));
    }
    println!();
    for (partitions, kib) in growths {
        println!("Heap growth with ten times the data, at {partitions} partitions: {kib:.0} KiB");
        all_kept &= kib <= MAX_HEAP_GROWTH_KIB;
    }
    let dir = dir.path().to_owned();
    tokio::spawn(async move { tiny_blocks(&dir).await }).await??;
    ensure!(all_kept, "a bound is broken");
    Ok(())
}
