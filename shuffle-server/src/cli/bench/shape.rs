//! The shuffle that is measured.

use clap::{Args, value_parser};
use faro_client::StorageLevel;
use faro_proto::limits::MAX_PARTITIONS;

use crate::settings::values;

const MAX_BLOCK_BYTES: u64 = 64 << 20;

/// Enough to open the connections and to touch the client's buffers once.
const WARM_UP_BYTES: u64 = 128 << 20;

#[derive(Args, Clone, Copy)]
pub struct Shape {
    /// How many maps are pushed
    #[arg(long, value_name = "N", default_value_t = 128, value_parser = value_parser!(u32).range(1..=1_000_000))]
    pub maps: u32,
    /// How many partitions are fetched, each by a reader of its own
    #[arg(long, value_name = "N", default_value_t = 128, value_parser = value_parser!(u32).range(1..=i64::from(MAX_PARTITIONS)))]
    pub partitions: u32,
    /// What each map writes to each partition, before compression
    #[arg(long = "block-size", value_name = "SIZE", default_value = "64KiB", value_parser = block_size)]
    pub block_bytes: usize,
    /// The share of the bytes that is redundant, for LZ4 to remove. At 0, blocks count as
    /// compressed already, and are sent as they are
    #[arg(long, value_name = "PERCENT", default_value_t = 0, value_parser = value_parser!(u8).range(..=100))]
    pub compressibility: u8,
    /// How many maps or readers run at once
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = value_parser!(u32).range(1..=1024))]
    pub concurrency: u32,
    /// MEMORY_AND_DISK, DISK_ONLY or MEMORY_ONLY
    #[arg(long, default_value_t)]
    pub level: StorageLevel,
    /// How many servers hold each slice, 1 to 3
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub replicas: u32,
}

impl Shape {
    pub fn map_bytes(&self) -> u64 {
        u64::from(self.partitions) * self.block_bytes as u64
    }

    pub fn bytes(&self) -> u64 {
        self.map_bytes().saturating_mul(self.maps.into())
    }

    /// A small part of the same shuffle.
    pub fn warm_up(mut self) -> Self {
        let blocks = (WARM_UP_BYTES / self.block_bytes as u64).min(1 << 16) as u32;
        self.partitions = self.partitions.min(blocks);
        self.maps = self.maps.min(blocks / self.partitions);
        self
    }
}

fn block_size(text: &str) -> Result<usize, String> {
    match values::size(text)? {
        bytes @ 1..=MAX_BLOCK_BYTES => Ok(bytes as usize),
        _ => Err("expected 1 byte to 64 MiB".to_owned()),
    }
}
