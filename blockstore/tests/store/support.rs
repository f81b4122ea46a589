//! Slices with known content, and ways to put, read and wait.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::LazyLock;
use std::time::Duration;

use faro_blockstore::{BlockStore, Error, ErrorKind, Page, ReadRequest, Reservation};
use faro_proto::{
    AppId, Attempt, BlockKey, ShuffleId, SliceIndex, SliceInfo, SliceName, StorageLevel, TileId,
    TileSpec,
};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;
pub const BUDGET_BYTES: u64 = 32 << 20;
pub const ALL_PARTITIONS: Range<u32> = 0..u32::MAX;

/// Every block is a stretch of this, so content is cheap to make and to compare.
static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut noise = vec![0; 4 * MIB];
    SmallRng::seed_from_u64(0).fill_bytes(&mut noise);
    noise
});

pub type Blocks = Vec<(BlockKey, Vec<u8>)>;

pub fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

pub fn app() -> AppId {
    AppId::new("../an app/with\nodd text").unwrap()
}

pub fn tile(shuffle: u32) -> TileId {
    TileId {
        app: app(),
        shuffle: ShuffleId(shuffle),
        group: 0,
        range: 0,
    }
}

pub fn attempt(map: u32) -> Attempt {
    Attempt {
        map,
        id: map.into(),
    }
}

pub fn kind<T>(result: Result<T, Error>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

#[derive(Debug, Clone)]
pub struct Slice {
    pub tile: TileId,
    pub spec: TileSpec,
    pub info: SliceInfo,
    pub index: SliceIndex,
}

/// A map's only slice in a shuffle, with a block of `block_bytes` for each of `partitions`.
pub fn slice(shuffle: u32, map: u32, partitions: u32, block_bytes: usize) -> Slice {
    let blocks = (0..partitions).map(|partition| (partition, block_bytes));
    Slice::new(
        tile(shuffle),
        SliceName {
            attempt: attempt(map),
            run: 0,
        },
        blocks,
    )
}

/// The same for many maps.
pub fn slices(shuffle: u32, maps: Range<u32>, partitions: u32, block_bytes: usize) -> Vec<Slice> {
    maps.map(|map| slice(shuffle, map, partitions, block_bytes))
        .collect()
}

impl Slice {
    pub fn new(tile: TileId, name: SliceName, blocks: impl Iterator<Item = (u32, usize)>) -> Self {
        let mut index = SliceIndex::default();
        blocks.for_each(|(partition, bytes)| index.push(partition, bytes).unwrap());
        let (fingerprint, bytes) = (hash((&tile, name)), index.data_bytes() as u32);
        let info = SliceInfo {
            name,
            sealed: true,
            fingerprint,
            bytes,
        };
        let spec = TileSpec::new(StorageLevel::MemoryAndDisk, 1).unwrap();
        Self {
            tile,
            spec,
            info,
            index,
        }
    }

    pub fn at(mut self, level: StorageLevel) -> Self {
        self.spec.level = level;
        self
    }

    /// The same name with other content.
    pub fn altered(&self) -> Self {
        let mut other = self.clone();
        other.info.fingerprint ^= 1;
        other
    }

    pub fn blocks(&self) -> impl Iterator<Item = (BlockKey, &'static [u8])> {
        self.index.entries().iter().map(|entry| {
            let SliceName { attempt, run } = self.info.name;
            let start = hash((self.info.fingerprint, entry.partition)) as usize % (2 * MIB);
            let key = BlockKey {
                partition: entry.partition,
                attempt,
                run,
            };
            (key, &NOISE[start..start + entry.bytes as usize])
        })
    }

    pub async fn reserve(&self, store: &BlockStore) -> Result<Reservation, Error> {
        store.reserve(self.spec.level, &self.index).await
    }

    pub async fn put(&self, store: &BlockStore) -> Result<(), Error> {
        let mut reservation = self.reserve(store).await?;
        let data = self
            .blocks()
            .map(|(_, data)| data)
            .collect::<Vec<_>>()
            .concat();
        let mut rest = &data[..];
        for chunk in reservation.chunks_mut() {
            chunk.copy_from_slice(rest.split_off(..chunk.len()).unwrap());
        }
        assert!(rest.is_empty());
        store
            .put(
                &self.tile,
                self.spec,
                self.info,
                self.index.clone(),
                reservation,
            )
            .await
    }
}

pub async fn put_all(store: &BlockStore, slices: &[Slice]) {
    for slice in slices {
        slice.put(store).await.unwrap();
    }
}

/// Puts `slices` until one is refused for lack of room, and returns those that were acknowledged.
pub async fn fill<'a>(store: &BlockStore, slices: &'a [Slice]) -> &'a [Slice] {
    for (count, slice) in slices.iter().enumerate() {
        if let Err(error) = slice.put(store).await {
            assert_eq!(error.kind(), ErrorKind::Full, "{error}");
            return &slices[..count];
        }
    }
    panic!("no slice was refused");
}

/// Asks for some partitions of these slices, which are of one tile.
pub fn request(slices: &[Slice], partitions: Range<u32>) -> ReadRequest {
    let mut attempts: Vec<_> = slices.iter().map(|slice| slice.info.name.attempt).collect();
    attempts.sort();
    let mut request = ReadRequest::new(slices[0].tile.clone(), attempts, partitions);
    request.max_bytes = 4 * MIB;
    request
}

pub fn blocks_of(page: &Page) -> Blocks {
    let data = page.data.concat();
    let mut rest = &data[..];
    let blocks = page
        .blocks
        .iter()
        .map(|&(key, bytes)| (key, rest.split_off(..bytes as usize).unwrap().to_vec()));
    let blocks = blocks.collect();
    assert!(rest.is_empty(), "a page has more data than blocks");
    blocks
}

/// Reads page by page, and checks the rules that every page obeys.
pub async fn read_all(store: &BlockStore, mut request: ReadRequest) -> Result<Blocks, Error> {
    let mut blocks = Blocks::new();
    loop {
        let page = store.read(&request).await?;
        let bytes: usize = page.data.iter().map(|piece| piece.len()).sum();
        assert!(bytes <= request.max_bytes || page.blocks.len() == 1);
        assert!(!page.more || !page.blocks.is_empty());
        blocks.extend(blocks_of(&page));
        match page.blocks.last() {
            Some(&(last, _)) if page.more => {
                request.from = BlockKey {
                    run: last.run + 1,
                    ..last
                }
            }
            _ => return Ok(blocks),
        }
    }
}

pub fn is_exact(found: &Blocks, slices: &[Slice], partitions: Range<u32>) -> bool {
    let all = slices.iter().flat_map(Slice::blocks);
    let mut expected: Vec<_> = all
        .filter(|(key, _)| partitions.contains(&key.partition))
        .collect();
    expected.sort_by_key(|(key, _)| *key);
    found
        .iter()
        .map(|(key, data)| (*key, &data[..]))
        .eq(expected)
}

pub async fn assert_reads(store: &BlockStore, slices: &[Slice], partitions: Range<u32>) {
    let found = read_all(store, request(slices, partitions.clone()))
        .await
        .unwrap();
    assert!(is_exact(&found, slices, partitions), "wrong blocks");
}

pub async fn assert_holds(store: &BlockStore, slices: &[Slice]) {
    assert_reads(store, slices, ALL_PARTITIONS).await;
}

/// How a read of all these slices fails.
pub async fn read_error(store: &BlockStore, slices: &[Slice]) -> Option<ErrorKind> {
    kind(read_all(store, request(slices, ALL_PARTITIONS)).await)
}

pub async fn listed(store: &BlockStore, tile: &TileId) -> Vec<SliceInfo> {
    let listing = store
        .slices(tile, SliceName::default(), u32::MAX, usize::MAX)
        .await;
    listing.unwrap().slices
}

/// Polls `condition` until it holds. The deadline only turns a hang into a message.
pub async fn until(what: &str, mut condition: impl FnMut() -> bool) {
    let polling = async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    };
    let outcome = tokio::time::timeout(Duration::from_secs(120), polling).await;
    outcome.unwrap_or_else(|_| panic!("never happened: {what}"));
}

pub async fn until_empty(store: &BlockStore) {
    until("all memory and disk space come back", || {
        let stats = store.stats();
        let memory = stats.memory_used_bytes + stats.memory_work_bytes + stats.memory_stored_bytes;
        memory + stats.disk_bytes + stats.segments + stats.open_files == 0
    })
    .await;
}
