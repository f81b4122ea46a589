//! The sort-based layout: records in arrival order, and a counting sort of their addresses.
//!
//! ```text
//! per piece:  u32 partition | u32 bytes | the bytes
//! ```
//!
//! A record that does not fit its chunk becomes several pieces. The sort is stable, so they meet
//! again.

use std::sync::Arc;

use super::chunks::Chunks;
use crate::memory::{Buffer, MemoryAccount};

const CHUNK_BYTES: usize = 256 << 10;
const HEADER_BYTES: usize = 8;
const ADDRESS_BYTES: usize = 4;

/// Keeps the sorted addresses under a quarter of the chunks' size, even for one-byte records.
const MAX_PIECES_PER_CHUNK: usize = CHUNK_BYTES / 16;

struct Chunk {
    data: Buffer,
    used: usize,
    pieces: usize,
}

pub(super) struct SortBuffer {
    chunks: Vec<Chunk>,
    pieces_by_partition: Vec<u32>,
    /// Once sorted, each piece's address: its chunk times [`CHUNK_BYTES`], plus its offset.
    order: Option<Buffer>,
    next_piece: usize,
    drained_of_piece: usize,
}

impl SortBuffer {
    pub(super) fn new(partitions: u32) -> Self {
        Self {
            chunks: Vec::new(),
            pieces_by_partition: vec![0; partitions as usize],
            order: None,
            next_piece: 0,
            drained_of_piece: 0,
        }
    }

    #[inline]
    pub(super) fn append(&mut self, partition: u32, bytes: &[u8], chunks: &mut Chunks) -> usize {
        let mut rest = bytes;
        while !rest.is_empty() {
            match self.chunks.last_mut() {
                Some(chunk)
                    if chunk.used + HEADER_BYTES < CHUNK_BYTES
                        && chunk.pieces < MAX_PIECES_PER_CHUNK =>
                {
                    let (header, free) = chunk.data[chunk.used..].split_at_mut(HEADER_BYTES);
                    let (piece, later) = rest.split_at(rest.len().min(free.len()));
                    header[..4].copy_from_slice(&partition.to_ne_bytes());
                    header[4..].copy_from_slice(&(piece.len() as u32).to_ne_bytes());
                    free[..piece.len()].copy_from_slice(piece);
                    chunk.used += HEADER_BYTES + piece.len();
                    chunk.pieces += 1;
                    self.pieces_by_partition[partition as usize] += 1;
                    rest = later;
                }
                _ => {
                    let Some(data) = chunks.take(CHUNK_BYTES) else {
                        break;
                    };
                    self.chunks.push(Chunk {
                        data,
                        used: 0,
                        pieces: 0,
                    });
                }
            }
        }
        bytes.len() - rest.len()
    }

    pub(super) fn sort(
        &mut self,
        partitions: impl Iterator<Item = u32>,
        account: &Arc<MemoryAccount>,
    ) {
        let mut pieces = 0;
        for partition in partitions {
            let count = &mut self.pieces_by_partition[partition as usize];
            pieces += std::mem::replace(count, pieces);
        }
        let next_slot = &mut self.pieces_by_partition;
        let mut order = account.force_buffer(pieces as usize * ADDRESS_BYTES);
        let (slots, _) = order.as_chunks_mut::<ADDRESS_BYTES>();
        for (number, chunk) in self.chunks.iter().enumerate() {
            let mut offset = 0;
            while offset < chunk.used {
                let slot = &mut next_slot[word(&chunk.data, offset)];
                slots[*slot as usize] = ((number * CHUNK_BYTES + offset) as u32).to_ne_bytes();
                *slot += 1;
                offset += HEADER_BYTES + word(&chunk.data, offset + 4);
            }
        }
        self.order = Some(order);
    }

    /// Fills `out` with the next bytes in sorted order.
    pub(super) fn drain(&mut self, mut out: &mut [u8]) {
        let order = self.order.as_deref().unwrap_or_default();
        while !out.is_empty() {
            let address = word(order, self.next_piece * ADDRESS_BYTES);
            let record = &self.chunks[address / CHUNK_BYTES].data[address % CHUNK_BYTES..];
            let rest = &record[HEADER_BYTES..][self.drained_of_piece..word(record, 4)];
            let (piece, later) = out.split_at_mut(out.len().min(rest.len()));
            piece.copy_from_slice(&rest[..piece.len()]);
            if piece.len() == rest.len() {
                self.next_piece += 1;
                self.drained_of_piece = 0;
            } else {
                self.drained_of_piece += piece.len();
            }
            out = later;
        }
    }

    pub(super) fn clear(&mut self) {
        self.chunks.clear();
        self.pieces_by_partition.fill(0);
        self.order = None;
        self.next_piece = 0;
    }
}

#[inline]
fn word(bytes: &[u8], at: usize) -> usize {
    let mut word = [0; 4];
    word.copy_from_slice(&bytes[at..at + 4]);
    u32::from_ne_bytes(word) as usize
}
