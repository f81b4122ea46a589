//! The bypass-merge layout: a list of chunks for each partition, and no sort.

use std::collections::VecDeque;

use super::chunks::Chunks;
use crate::memory::Buffer;

const CHUNK_BYTES: usize = 16 << 10;

#[derive(Default)]
struct Queue {
    chunks: VecDeque<Buffer>,
    /// Bytes already drained from the first chunk.
    drained: usize,
    /// Bytes still free in the last chunk.
    free: usize,
}

pub(super) struct BypassBuffer {
    queues: Vec<Queue>,
}

impl BypassBuffer {
    pub(super) fn new(partitions: u32) -> Self {
        Self {
            queues: (0..partitions).map(|_| Queue::default()).collect(),
        }
    }

    #[inline]
    pub(super) fn append(&mut self, partition: u32, bytes: &[u8], chunks: &mut Chunks) -> usize {
        let queue = &mut self.queues[partition as usize];
        let mut rest = bytes;
        while !rest.is_empty() {
            match queue.chunks.back_mut() {
                Some(chunk) if queue.free > 0 => {
                    let (piece, later) = rest.split_at(rest.len().min(queue.free));
                    chunk[CHUNK_BYTES - queue.free..][..piece.len()].copy_from_slice(piece);
                    queue.free -= piece.len();
                    rest = later;
                }
                _ => {
                    let Some(chunk) = chunks.take(CHUNK_BYTES) else {
                        break;
                    };
                    queue.chunks.push_back(chunk);
                    queue.free = CHUNK_BYTES;
                }
            }
        }
        bytes.len() - rest.len()
    }

    /// Frees each chunk as it is emptied, so a drained buffer is a cleared one.
    pub(super) fn drain(&mut self, partition: u32, mut out: &mut [u8]) {
        let queue = &mut self.queues[partition as usize];
        while !out.is_empty() {
            let end = if queue.chunks.len() == 1 {
                CHUNK_BYTES - queue.free
            } else {
                CHUNK_BYTES
            };
            let (piece, later) = out.split_at_mut(out.len().min(end - queue.drained));
            piece.copy_from_slice(&queue.chunks[0][queue.drained..][..piece.len()]);
            queue.drained += piece.len();
            if queue.drained == end {
                queue.chunks.pop_front();
                queue.drained = 0;
            }
            out = later;
        }
    }
}
