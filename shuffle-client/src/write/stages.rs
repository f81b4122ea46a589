//! A writer's stages on their own, with no cluster behind them, for benchmarks.

use super::buffer::RunBuffer;
use crate::memory::Memory;
use crate::rows::{self, RowCodec};
use crate::{ClientConfig, Codec};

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

/// Makes the payloads of one writer's blocks.
pub struct Compressor(Codec, Option<RowCodec>);

impl Compressor {
    /// The arguments are those of [`WriterOptions`](crate::WriterOptions).
    pub fn new(codec: Codec, row_fields: Option<u32>) -> Self {
        Self(codec, row_fields.map(|fields| RowCodec::new(fields, codec)))
    }

    /// Returns the payload, which lies in `room` unless it is `content`, and the code of its codec.
    pub fn compress<'a>(&mut self, content: &'a [u8], room: &'a mut [u8]) -> (&'a [u8], u8) {
        let encoded = match &mut self.1 {
            Some(rows) => rows.encode(0, content, room),
            None => self.0.encode(content, room),
        };
        match encoded.code == Codec::None as u8 {
            true => (content, encoded.code),
            false => (&room[..encoded.bytes], encoded.code),
        }
    }
}

/// Whether `payload` decompresses to exactly the size of `out`.
pub fn decompress(code: u8, payload: &[u8], out: &mut [u8]) -> bool {
    rows::decode_any(code, payload, out)
}
