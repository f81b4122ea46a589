//! A store's whole life, on the volumes and memory under test.

use faro_proto::{
    AppId, Attempt, BlockKey, ShuffleId, SliceIndex, SliceInfo, SliceName, StorageLevel, TileId,
    TileSpec,
};

use super::pattern::pattern;
use crate::error::{Error, ErrorKind, Result};
use crate::scan::ReadRequest;
use crate::store::{BlockStore, StoreConfig};

/// One tile, in which every map has a block for every partition.
struct Workload {
    level: StorageLevel,
    maps: u32,
    partitions: u32,
    block_bytes: usize,
}

/// The first outgrows the budget. The others go to the journal and straight to segments.
const DURABLE: [Workload; 3] = [
    Workload {
        level: StorageLevel::MemoryAndDisk,
        maps: 24,
        partitions: 20,
        block_bytes: 100_001,
    },
    Workload {
        level: StorageLevel::DiskOnly,
        maps: 20,
        partitions: 600,
        block_bytes: 31,
    },
    Workload {
        level: StorageLevel::DiskOnly,
        maps: 10,
        partitions: 70,
        block_bytes: 5_003,
    },
];

const VOLATILE: Workload = Workload {
    level: StorageLevel::MemoryOnly,
    maps: 4,
    partitions: 9,
    block_bytes: 777,
};

fn expect(holds: bool, rule: &str) -> Result<()> {
    let broken = || Error::invalid(format!("the store does not conform: {rule}"));
    holds.then_some(()).ok_or_else(broken)
}

pub async fn check(config: StoreConfig) -> Result<()> {
    let app = AppId::new("conformance").map_err(Error::invalid)?;
    let tile = |shuffle| TileId {
        app: app.clone(),
        shuffle: ShuffleId(shuffle),
        group: 0,
        range: 0,
    };
    let store = BlockStore::open(config.clone()).await?;
    let server_id = store.server_id();
    for (workload, shuffle) in DURABLE.iter().chain([&VOLATILE]).zip(0..) {
        workload.put(&store, &tile(shuffle)).await?;
        workload.verify(&store, &tile(shuffle)).await?;
    }
    let holds = store.stats().disk_read_bytes > 0;
    expect(holds, "some data must come from segments")?;
    store.shutdown().await?;
    drop(store);

    let store = BlockStore::open(config.clone()).await?;
    let holds = store.server_id() == server_id;
    expect(holds, "the id must outlast a restart")?;
    for (workload, shuffle) in DURABLE.iter().zip(0..) {
        workload.put(&store, &tile(shuffle)).await?;
        workload.verify(&store, &tile(shuffle)).await?;
    }
    expect(store.stats().put_bytes == 0, "a resend must change nothing")?;
    store.remove_shuffle(&app, ShuffleId(0), u64::MAX).await?;
    store.shutdown().await?;
    drop(store);

    let store = BlockStore::open(config).await?;
    let read = DURABLE[0].verify(&store, &tile(0)).await;
    let holds = read.is_err_and(|error| error.kind() == ErrorKind::Removed);
    expect(holds, "a removal must outlast a restart")?;
    store.remove_app(&app).await?;
    store.shutdown().await?;
    let stats = store.stats();
    let holds = stats.disk_bytes + stats.memory_used_bytes == 0;
    expect(holds, "removal must free everything")
}

impl Workload {
    fn attempt(map: u32) -> Attempt {
        Attempt {
            map,
            id: map.into(),
        }
    }

    fn block(&self, map: u32, partition: u32) -> Vec<u8> {
        pattern((map << 16 | partition).into(), self.block_bytes)
    }

    async fn put(&self, store: &BlockStore, tile: &TileId) -> Result<()> {
        for map in 0..self.maps {
            let (mut index, mut data) = (SliceIndex::default(), Vec::new());
            for partition in 0..self.partitions {
                index
                    .push(partition, self.block_bytes)
                    .map_err(Error::invalid)?;
                data.extend(self.block(map, partition));
            }
            let mut reservation = store.reserve(self.level, &index).await?;
            reservation.copy_from(&data)?;
            let name = SliceName {
                attempt: Self::attempt(map),
                run: 0,
            };
            let info = SliceInfo {
                name,
                sealed: true,
                fingerprint: 0,
                bytes: data.len() as u32,
            };
            let spec = TileSpec::new(self.level, 1).map_err(Error::invalid)?;
            store.put(tile, spec, info, index, reservation).await?;
        }
        Ok(())
    }

    async fn verify(&self, store: &BlockStore, tile: &TileId) -> Result<()> {
        let attempts = (0..self.maps).map(Self::attempt).collect();
        let mut request = ReadRequest::new(tile.clone(), attempts, 0..self.partitions);
        request.max_bytes = 1 << 20;
        let mut expected = (0..self.partitions)
            .flat_map(|partition| (0..self.maps).map(move |map| (map, partition)));
        loop {
            let page = store.read(&request).await?;
            let mut data = Vec::new();
            for &(key, _) in &page.blocks {
                let is_next = expected.next() == Some((key.attempt.map, key.partition));
                expect(is_next, "blocks must come in order, each once")?;
                data.extend(self.block(key.attempt.map, key.partition));
                request.from = BlockKey { run: 1, ..key };
            }
            let holds = page.data.concat() == data;
            expect(holds, "blocks must be as they were put")?;
            if !page.more {
                return expect(expected.next().is_none(), "every block must be read");
            }
        }
    }
}
