//! A writer's stages on their own, with no cluster behind them, for benchmarks.

use super::buffer::RunBuffer;
use crate::ClientConfig;
pub use crate::compression::{Compressor, decompress};
use crate::memory::Memory;

/// The buffer that brings records into partition order.
pub struct Partitioner {
    buffer: RunBuffer,
    partitions: u32,
}

impl Partitioner {
    /// A sort-based or a bypass-merge buffer, with a default client's memory to itself.
    pub fn new(partitions: u32, sort: bool) -> Self {
        let account = Memory::new(ClientConfig::new(Vec::new()).memory_bytes).open_account();
        Self {
            buffer: RunBuffer::new(account, partitions, sort),
            partitions,
        }
    }

    /// Takes as much of `bytes` as fits, and says how much that was.
    #[inline]
    pub fn append(&mut self, partition: u32, bytes: &[u8]) -> usize {
        self.buffer.append(partition, bytes)
    }

    /// Moves all that it holds to the start of `out`, in partition order.
    pub fn drain(&mut self, mut out: &mut [u8]) {
        self.buffer.start_draining(0..self.partitions);
        for partition in 0..self.partitions {
            let (content, rest) = out.split_at_mut(self.buffer.held(partition));
            self.buffer.drain(partition, content);
            out = rest;
        }
        self.buffer.clear();
    }
}
