//! Reads a server's own blocks, and checks each against its checksum.

use bytes::Bytes;
use faro_blockstore::{BlockStore, Error, ReadRequest};
use faro_proto::block::Checksummer;
use faro_proto::limits::MAX_PARTITIONS;
use faro_proto::{Attempt, BlockKey, TileId};

pub const PAGE_BYTES: usize = 2 << 20;

/// A block that failed its checksum, with all that is needed to ask another server for it.
#[derive(Debug, Clone, Copy)]
pub struct DamagedBlock {
    pub key: BlockKey,
    /// The fingerprint of its slice.
    pub fingerprint: u64,
    pub bytes: usize,
}

/// One page of a scan.
#[derive(Default)]
pub struct Checked {
    /// Each with the fingerprint of its slice.
    pub sound: Vec<(BlockKey, u64, Bytes)>,
    pub damaged: Vec<DamagedBlock>,
}

pub struct Scan<'a> {
    store: &'a BlockStore,
    request: ReadRequest,
    has_ended: bool,
}

impl<'a> Scan<'a> {
    /// Goes through the blocks of `attempts`, which are in rising order, starting at `from`.
    pub fn new(
        store: &'a BlockStore,
        tile: &TileId,
        attempts: Vec<Attempt>,
        from: BlockKey,
    ) -> Self {
        let mut request = ReadRequest::new(tile.clone(), attempts, 0..MAX_PARTITIONS);
        (request.from, request.max_bytes) = (from, PAGE_BYTES);
        request.with_fingerprints = true;
        Self {
            store,
            request,
            has_ended: false,
        }
    }

    /// Where the next page starts, unless the scan has ended.
    pub fn position(&self) -> Option<BlockKey> {
        (!self.has_ended).then_some(self.request.from)
    }

    pub async fn next_page(&mut self) -> Result<Option<Checked>, Error> {
        if self.has_ended {
            return Ok(None);
        }
        let page = self.store.read(&self.request).await?;
        self.has_ended = !page.more;
        let checksummer = Checksummer::new(&self.request.tile.app, self.request.tile.shuffle);
        let (mut data, mut checked) = (Bytes::from(page.data.concat()), Checked::default());
        for (&(key, bytes), &fingerprint) in page.blocks.iter().zip(&page.fingerprints) {
            let block = data.split_to(bytes as usize);
            match checksummer.verify(key.attempt, key.partition, &block) {
                Ok(_) => checked.sound.push((key, fingerprint, block)),
                Err(_) => checked.damaged.push(DamagedBlock {
                    key,
                    fingerprint,
                    bytes: block.len(),
                }),
            }
            self.request.from = key;
            self.request.from.run = key.run.saturating_add(1);
        }
        Ok(Some(checked))
    }
}
