//! The bypass-merge layout: a list of chunks for each partition, and no sort.

use std::collections::VecDeque;

use super::chunks::Chunks;
use crate::memory::Buffer;

const CHUNK_BYTES: usize = 16 << 10;

/// One partition's bytes, in the order written.
#[derive(Default)]
pub(super) struct ChunkQueue {
    chunks: VecDeque<Buffer>,
    /// Bytes already drained from the first chunk.
    drained: usize,
    /// Bytes still free in the last chunk.
    free: usize,
}

impl ChunkQueue {
    #[inline]
    pub(super) fn append(&mut self, bytes: &[u8], chunks: &mut Chunks) -> usize {
        let mut rest = bytes;
        while !rest.is_empty() {
            match self.chunks.back_mut() {
                Some(chunk) if self.free > 0 => {
                    let (piece, later) = rest.split_at(rest.len().min(self.free));
                    chunk[CHUNK_BYTES - self.free..][..piece.len()].copy_from_slice(piece);
                    self.free -= piece.len();
                    rest = later;
                }
                _ => {
                    let Some(chunk) = chunks.take(CHUNK_BYTES) else {
                        break;
                    };
                    self.chunks.push_back(chunk);
                    self.free = CHUNK_BYTES;
                }
            }
        }
        bytes.len() - rest.len()
    }

    pub(super) fn take_only_chunk(&mut self) -> Option<Buffer> {
        let is_whole = self.chunks.len() == 1 && self.drained == 0;
        let mut chunk = self.chunks.pop_front_if(|_| is_whole)?;
        chunk.truncate(CHUNK_BYTES - self.free);
        Some(chunk)
    }

    /// Frees each chunk as it is emptied, so a drained buffer is a cleared one.
    pub(super) fn drain(&mut self, mut out: &mut [u8]) {
        while !out.is_empty() {
            let end = if self.chunks.len() == 1 {
                CHUNK_BYTES - self.free
            } else {
                CHUNK_BYTES
            };
            let (piece, later) = out.split_at_mut(out.len().min(end - self.drained));
            piece.copy_from_slice(&self.chunks[0][self.drained..][..piece.len()]);
            self.drained += piece.len();
            if self.drained == end {
                self.chunks.pop_front();
                self.drained = 0;
            }
            out = later;
        }
    }
}
