//! Checks blocks against the checksums that their writers gave them.

use std::collections::BTreeMap;

use faro_proto::block::Checksummer;
use faro_proto::{BlockKey, TileId};

use super::report::{Condition, DamagedBlock, flawed};
use crate::format::{FileName, Record, block_key};

/// How many of a file's damaged blocks are named. The rest are only counted.
const MAX_NAMED: usize = 100;

/// The damaged blocks of one file.
pub struct Damage {
    file: FileName,
    count: u64,
    pub named: Vec<DamagedBlock>,
}

impl Damage {
    pub fn new(file: FileName) -> Self {
        Self {
            file,
            count: 0,
            named: Vec::new(),
        }
    }

    pub fn check(&mut self, sums: &Checksummer, tile: &TileId, key: BlockKey, block: &[u8]) {
        if sums.verify(key.attempt, key.partition, block).is_ok() {
            return;
        }
        self.count += 1;
        if self.named.len() < MAX_NAMED {
            let (file, tile) = (self.file.to_string(), tile.clone());
            self.named.push(DamagedBlock { file, tile, key });
        }
    }

    /// Checks the slices among a journal's records. Of those with one name, the last counts.
    pub fn check_journal(&mut self, mut records: &[u8]) {
        let mut slices = BTreeMap::new();
        while let Ok(record) = Record::decode(&mut records) {
            if let Record::Slice(slice) = record {
                slices.insert((slice.tile.clone(), slice.info.name), slice);
            }
        }
        for ((tile, name), mut slice) in slices {
            let sums = Checksummer::new(&tile.app, tile.shuffle);
            for entry in slice.index.entries() {
                let block = slice.data.split_off(..entry.bytes as usize);
                let key = block_key(entry.partition, name);
                self.check(&sums, &tile, key, block.unwrap_or_default());
            }
        }
    }

    /// The condition of a file that is `otherwise` in order.
    pub fn condition(&self, otherwise: Condition) -> Condition {
        match self.count {
            0 => otherwise,
            1 => flawed("one of its blocks fails its checksum"),
            count => flawed(format_args!("{count} of its blocks fail their checksums")),
        }
    }
}
