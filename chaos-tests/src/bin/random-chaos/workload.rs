//! A small engine: it writes shuffles, reads them again and again, and recomputes what is lost.

use std::collections::VecDeque;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use faro_chaos::{Model, within_deadline};
use faro_client::*;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

const LIVE_SHUFFLES: usize = 5;
const LEVELS: [StorageLevel; 4] = [
    StorageLevel::MemoryAndDisk,
    StorageLevel::MemoryAndDisk,
    StorageLevel::DiskOnly,
    StorageLevel::MemoryOnly,
];

/// Leaves the cores to the servers, and paces retries.
const PAUSE: Duration = Duration::from_millis(150);

#[derive(Debug, Default)]
pub struct Tally {
    /// Set once the faults are over.
    pub calm: AtomicBool,
    maps: AtomicU64,
    failed_maps: AtomicU64,
    reads: AtomicU64,
    failed_reads: AtomicU64,
    bytes: AtomicU64,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            maps,
            failed_maps,
            reads,
            failed_reads,
            bytes,
            ..
        } = self;
        write!(f, "{maps:?} maps succeeded and {failed_maps:?} failed. ")?;
        write!(
            f,
            "{reads:?} reads of {bytes:?} bytes were exact, and {failed_reads:?} failed loudly."
        )
    }
}

struct Shuffle {
    handle: ShuffleHandle,
    model: Model,
    outputs: Vec<MapOutput>,
}

pub struct Worker {
    rng: SmallRng,
    client: Client,
    app: Arc<App>,
    tally: Arc<Tally>,
    last_shuffle: u32,
    last_attempt: u64,
}

impl Worker {
    pub fn new(seed: u64, number: u32, client: Client, app: Arc<App>, tally: Arc<Tally>) -> Self {
        let rng = SmallRng::seed_from_u64(seed ^ u64::from(number + 1) << 56);
        Self {
            rng,
            client,
            app,
            tally,
            last_shuffle: number << 24,
            last_attempt: 0,
        }
    }

    pub async fn run(mut self) {
        let mut live: VecDeque<Shuffle> = VecDeque::new();
        while !self.tally.calm.load(Relaxed) {
            if live.len() < LIVE_SHUFFLES {
                live.push_back(self.create().await);
            } else if self.rng.random_ratio(1, 6) {
                let old = live.pop_front().unwrap().handle.shuffle();
                tolerate(
                    within_deadline("a removal", self.app.remove_shuffle(old, self.last_attempt))
                        .await,
                );
            } else if self.rng.random_ratio(1, 12) {
                within_deadline("a named block", self.use_named_block()).await;
            } else {
                let shuffle = &mut live[self.rng.random_range(0..LIVE_SHUFFLES)];
                let start = self.rng.random_range(0..shuffle.model.partitions);
                let end = self.rng.random_range(start + 1..=shuffle.model.partitions);
                self.read(shuffle, start..end).await;
            }
            tokio::time::sleep(PAUSE).await;
        }
        for shuffle in &mut live {
            self.read(shuffle, 0..shuffle.model.partitions).await;
        }
    }

    async fn create(&mut self) -> Shuffle {
        let rng = &mut self.rng;
        let mut options = ShuffleOptions::new(
            rng.random_range(1..=20),
            [1, 5, 40, 600][rng.random_range(0..4)],
        );
        options.level = LEVELS[rng.random_range(0..LEVELS.len())];
        options.replicas = [1, 1, 2, 2, 3][rng.random_range(0..5)];
        // A MEMORY_ONLY shuffle that one server's memory cannot hold might never be readable.
        let is_fleeting = options.level == StorageLevel::MemoryOnly;
        let total_bytes = 1usize << rng.random_range(16..=if is_fleeting { 24 } else { 25 });
        let mean_bytes = (total_bytes / (options.maps * options.partitions) as usize).max(1);
        let model = Model {
            seed: rng.random(),
            partitions: options.partitions,
            mean_bytes,
        };
        self.last_shuffle += 1;
        let plan = async {
            loop {
                if let Some(handle) = tolerate(
                    self.app
                        .create_shuffle(ShuffleId(self.last_shuffle), &options)
                        .await,
                ) {
                    return handle;
                }
            }
        };
        let mut shuffle = Shuffle {
            handle: within_deadline("a plan", plan).await,
            model,
            outputs: Vec::new(),
        };
        for map in 0..options.maps {
            let output = within_deadline("a map", self.compute(&shuffle, map)).await;
            shuffle.outputs.push(output);
        }
        shuffle
    }

    async fn compute(&mut self, shuffle: &Shuffle, map: u32) -> MapOutput {
        loop {
            let mut options = WriterOptions::default();
            options.codec =
                [Codec::None, Codec::Lz4, Codec::Snappy, Codec::Zstd][self.rng.random_range(0..4)];
            options.buffering = [Buffering::Sort, Buffering::Bypass, Buffering::Ordered]
                [self.rng.random_range(0..3)];
            self.last_attempt += 1;
            let attempt = Attempt {
                map,
                id: self.last_attempt,
            };
            if let Some(output) = tolerate(
                shuffle
                    .model
                    .write(&self.client, &shuffle.handle, attempt, &options)
                    .await,
            ) {
                self.tally.maps.fetch_add(1, Relaxed);
                return output;
            }
            self.tally.failed_maps.fetch_add(1, Relaxed);
            tokio::time::sleep(PAUSE).await;
        }
    }

    /// Recomputes until the read succeeds.
    async fn read(&mut self, shuffle: &mut Shuffle, partitions: Range<u32>) {
        let recovery = async {
            loop {
                let error = match shuffle
                    .model
                    .read(
                        &self.client,
                        &shuffle.handle,
                        &shuffle.outputs,
                        partitions.clone(),
                    )
                    .await
                {
                    Ok(bytes) => return bytes,
                    Err(error) => error,
                };
                self.tally.failed_reads.fetch_add(1, Relaxed);
                eprintln!("a read at {} failed: {error}", shuffle.handle.level());
                let missing = error
                    .missing()
                    .unwrap_or_else(|| panic!("a read failed, and names no block: {error}"));
                assert_ne!(
                    missing.reason,
                    Absence::Removed,
                    "live data was removed: {error}"
                );
                let attempts: Vec<_> = shuffle.outputs.iter().map(MapOutput::attempt).collect();
                let mut lost = self
                    .client
                    .missing(&shuffle.handle, &attempts)
                    .await
                    .unwrap();
                if !lost.contains(&missing.attempt) {
                    lost.push(missing.attempt);
                }
                for Attempt { map, .. } in lost {
                    shuffle.outputs[map as usize] = self.compute(shuffle, map).await;
                }
            }
        };
        let bytes = within_deadline("a read, with its recomputing", recovery).await;
        self.tally.reads.fetch_add(1, Relaxed);
        self.tally.bytes.fetch_add(bytes as u64, Relaxed);
    }

    async fn use_named_block(&mut self) {
        let model = Model {
            seed: self.rng.random(),
            partitions: 1,
            mean_bytes: 600_000,
        };
        let (app, name, content) = (
            self.app.id(),
            model.seed.to_string(),
            model.content(Attempt::default(), 0),
        );
        let mut options = NamedBlockOptions::default();
        options.replicas = self.rng.random_range(1..=2);
        tolerate(
            self.client
                .put_named_block(app, &name, &content, &options)
                .await,
        );
        if let Some(found) = tolerate(self.client.get_named_block(app, &name).await) {
            assert!(found == content, "named block {name} holds wrong bytes");
        }
        tolerate(self.client.remove_named_block(app, &name).await);
    }
}

/// Faults may fail a call, but never make a valid one invalid or refused.
fn tolerate<T>(result: Result<T>) -> Option<T> {
    result
        .inspect_err(|error| {
            assert!(
                matches!(error.kind(), ErrorKind::Retry | ErrorKind::Recompute),
                "{error}"
            )
        })
        .ok()
}
