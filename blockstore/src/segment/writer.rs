//! Writes a segment from blocks in key order.

use std::sync::Arc;

use faro_proto::{BlockKey, SliceInfo};

use super::caches::Caches;
use super::handle::Segment;
use super::sink::Sink;
use crate::error::{Error, ErrorKind, Result};
use crate::format::{ALIGN_BYTES, HEADER_BYTES, Header, IndexBuilder, Place, Role, slice_name};
use crate::io::volume::Backing;
use crate::memory::{Buffer, Use};

const INDEX_WRITE_BYTES: usize = 128 << 10;

pub struct SegmentWriter<'a> {
    caches: &'a Arc<Caches>,
    sink: Sink<'a>,
    header: Header,
    slices: &'a [SliceInfo],
    /// The position in `slices` at which the next block most likely is.
    expected_slice: usize,
    builder: IndexBuilder,
    buffer: Buffer,
    filled: usize,
    /// How much of the data file no buffer has been taken for yet.
    unbuffered_bytes: usize,
}

impl<'a> SegmentWriter<'a> {
    /// Begins the segment of `slices`, which `header` describes.
    pub async fn begin(
        caches: &'a Arc<Caches>,
        sink: Sink<'a>,
        header: Header,
        slices: &'a [SliceInfo],
    ) -> Result<Self> {
        let mut first_bytes = header.encode();
        first_bytes.resize(HEADER_BYTES, 0);
        let mut writer = Self {
            caches,
            sink,
            builder: IndexBuilder::new(&header),
            unbuffered_bytes: header.data_file_bytes() as usize,
            header,
            slices,
            expected_slice: 0,
            buffer: Buffer::default(),
            filled: 0,
        };
        writer.write(&first_bytes).await?;
        Ok(writer)
    }

    /// Lists the next block. Its data may be written before or after.
    pub fn add_block(&mut self, key: BlockKey, bytes: u32) -> Result<()> {
        let name = slice_name(key);
        let slice = match self.slices.get(self.expected_slice) {
            Some(expected) if expected.name == name => Ok(self.expected_slice),
            _ => self.slices.binary_search_by_key(&name, |slice| slice.name),
        };
        let fits = bytes <= self.header.data_bytes - self.builder.data_bytes();
        let slice = slice.ok().filter(|_| fits).ok_or_else(|| self.mismatch())?;
        self.expected_slice = slice + 1;
        let place = Place {
            partition: key.partition,
            slice: slice as u32,
        };
        self.builder.push(place, bytes);
        Ok(())
    }

    fn mismatch(&self) -> Error {
        let tile = &self.header.tile;
        let message = format!("the blocks of {tile} do not add up to its slices");
        Error::new(ErrorKind::Conflict, message)
    }

    /// Appends blocks' data.
    pub async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        loop {
            let copied = self.buffer.write(self.filled, bytes);
            self.filled += copied;
            bytes = &bytes[copied..];
            if bytes.is_empty() {
                return Ok(());
            }
            self.send().await?;
            if self.unbuffered_bytes == 0 {
                return Err(self.mismatch());
            }
            let budget = &self.caches.budget;
            let size = budget.split.write_buffer_bytes.min(self.unbuffered_bytes);
            self.buffer = budget.take(size, Use::SegmentWrite).await;
            self.unbuffered_bytes -= size;
            // Transposing is work for the processor, and must not starve the runtime's other tasks.
            tokio::task::yield_now().await;
        }
    }

    async fn send(&mut self) -> Result<()> {
        let full = std::mem::take(&mut self.buffer);
        if std::mem::take(&mut self.filled) > 0 {
            self.sink.append(Role::Data, Backing::Pages(full)).await?;
        }
        match self.builder.take(INDEX_WRITE_BYTES) {
            Some(part) => self.sink.append(Role::Index, Backing::Heap(part)).await,
            None => Ok(()),
        }
    }

    /// Makes the segment durable.
    pub async fn finish(mut self) -> Result<Arc<Segment>> {
        if self.builder.data_bytes() != self.header.data_bytes {
            return Err(self.mismatch());
        }
        // The padding is zeroed, because pages hold other apps' old bytes, which must not reach
        // this file.
        self.buffer.write(self.filled, &[0; ALIGN_BYTES]);
        self.send().await?;
        let (rest, index) = self.builder.finish(self.header.id, self.slices);
        let committed = self.sink.commit(rest).await;
        let source = committed.map_err(|error| self.sink.failure(error))?;
        Ok(Segment::new(self.header, index, source, self.caches))
    }
}
