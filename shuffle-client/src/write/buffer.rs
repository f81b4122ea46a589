//! Where records wait until there are enough of them for large blocks.

use std::sync::Arc;

use super::bypass::ChunkQueue;
use super::chunks::Chunks;
use super::sort::SortBuffer;
use crate::memory::{Buffer, MemoryAccount};

/// Blocks compress badly when they are small, so a buffer grows with the partition count.
const BYTES_PER_PARTITION: usize = 64 << 10;
const MIN_BYTES: usize = 8 << 20;
const MAX_BYTES: usize = 128 << 20;

enum Layout {
    Sort(SortBuffer),
    /// By partition.
    Bypass(Vec<ChunkQueue>),
}

/// Bytes by partition. It is filled, then drained by partition, then cleared. Both layouts
/// fill up at the same byte, so they produce the same runs unless memory is short.
pub(super) struct RunBuffer {
    layout: Layout,
    chunks: Chunks,
    held: Vec<u32>,
    /// How many more bytes it takes before it is full.
    room: usize,
}

impl RunBuffer {
    pub(super) fn new(account: Arc<MemoryAccount>, partitions: u32, sort: bool) -> Self {
        let layout = match sort {
            true => Layout::Sort(SortBuffer::new(partitions)),
            false => Layout::Bypass((0..partitions).map(|_| ChunkQueue::default()).collect()),
        };
        let held = vec![0; partitions as usize];
        Self {
            layout,
            chunks: Chunks {
                account,
                taken_bytes: 0,
            },
            room: capacity(held.len()),
            held,
        }
    }

    /// Takes as much of `bytes` as fits, and says how much that was. An empty buffer takes some.
    #[inline]
    pub(super) fn append(&mut self, partition: u32, bytes: &[u8]) -> usize {
        let bytes = &bytes[..bytes.len().min(self.room)];
        let taken = match &mut self.layout {
            Layout::Sort(buffer) => buffer.append(partition, bytes, &mut self.chunks),
            Layout::Bypass(queues) => queues[partition as usize].append(bytes, &mut self.chunks),
        };
        self.room -= taken;
        self.held[partition as usize] += taken as u32;
        taken
    }

    /// `order` lists every partition, as they will be drained.
    pub(super) fn start_draining(&mut self, order: impl Iterator<Item = u32>) {
        if let Layout::Sort(buffer) = &mut self.layout {
            buffer.sort(order, &self.chunks.account);
        }
    }

    /// The bytes of a partition that are not drained yet.
    pub(super) fn held(&self, partition: u32) -> usize {
        self.held[partition as usize] as usize
    }

    /// Fills `out` with the next bytes of `partition`, which must be the first that holds any.
    pub(super) fn drain(&mut self, partition: u32, out: &mut [u8]) {
        self.held[partition as usize] -= out.len() as u32;
        match &mut self.layout {
            Layout::Sort(buffer) => buffer.drain(out),
            Layout::Bypass(queues) => queues[partition as usize].drain(out),
        }
    }

    /// Takes all that is left of `partition` without a copy, if that lies in one chunk.
    pub(super) fn take_whole(&mut self, partition: u32) -> Option<Buffer> {
        let Layout::Bypass(queues) = &mut self.layout else {
            return None;
        };
        let whole = queues[partition as usize].take_only_chunk()?;
        self.held[partition as usize] = 0;
        Some(whole)
    }

    pub(super) fn clear(&mut self) {
        debug_assert!(self.held.iter().all(|&bytes| bytes == 0), "all was drained");
        if let Layout::Sort(buffer) = &mut self.layout {
            buffer.clear();
        }
        self.chunks.taken_bytes = 0;
        self.room = capacity(self.held.len());
    }
}

fn capacity(partitions: usize) -> usize {
    (partitions * BYTES_PER_PARTITION).clamp(MIN_BYTES, MAX_BYTES)
}
