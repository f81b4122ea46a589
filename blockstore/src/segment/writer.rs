//! Writes a segment from blocks in key order.

use std::io;
use std::sync::Arc;

use faro_proto::{BlockKey, SliceInfo};

use super::{IndexFile, Segment};
use crate::Access;
use crate::disk::names::Role;
use crate::disk::{Appender, Disk, Lane};
use crate::engine::Core;
use crate::error::{Error, ErrorKind, Result};
use crate::format::header::{HEADER_BYTES, Header};
use crate::format::index::{IndexBuilder, Place};
use crate::memory::{Buffer, Use};
use crate::slice::slice_name;
use crate::volume::{ALIGN_BYTES, Backing};

const INDEX_WRITE_BYTES: usize = 128 << 10;

pub struct SegmentWriter<'a> {
    core: &'a Core,
    lane: &'a Lane,
    header: Header,
    slices: &'a [SliceInfo],
    /// The position in `slices` at which the next block most likely is.
    expected_slice: usize,
    builder: IndexBuilder,
    index: Appender,
    data: Appender,
    buffer: Buffer,
    filled: usize,
    draft: Draft<'a>,
}

/// Deletes the files of a segment that was not finished.
struct Draft<'a> {
    disk: &'a Disk,
    id: u64,
    kept: bool,
}

impl Draft<'_> {
    fn failure(&self, error: io::Error) -> Error {
        self.disk.blame(&error);
        Error::io(format!("write a segment in {:?}", self.disk.path()), &error)
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        if !self.kept {
            for role in [Role::Index, Role::Partial, Role::Data] {
                self.disk.delete_later(role.of(self.id));
            }
        }
    }
}

impl<'a> SegmentWriter<'a> {
    /// Begins the segment of `slices`, which `header` describes.
    pub async fn create(
        core: &'a Core,
        lane: &'a Lane,
        header: Header,
        slices: &'a [SliceInfo],
    ) -> Result<Self> {
        let (disk, id) = (&*lane.disk, header.id);
        let draft = Draft {
            disk,
            id,
            kept: false,
        };
        let index_role = match disk.is_bucket() {
            true => Role::Index,
            false => Role::Partial,
        };
        let (data, index) = tokio::join!(
            disk.create(Role::Data.of(id), Access::Aligned),
            disk.create(index_role.of(id), Access::Buffered),
        );
        let mut first_bytes = header.encode();
        first_bytes.resize(HEADER_BYTES, 0);
        let mut writer = Self {
            core,
            lane,
            builder: IndexBuilder::new(&header),
            header,
            slices,
            expected_slice: 0,
            data: data.map_err(|error| draft.failure(error))?,
            index: index.map_err(|error| draft.failure(error))?,
            buffer: Buffer::default(),
            filled: 0,
            draft,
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
        let message = format!(
            "the blocks of {} do not add up to its slices",
            self.header.tile
        );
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
            self.send()
                .await
                .map_err(|error| self.draft.failure(error))?;
            let left = self
                .header
                .data_file_bytes()
                .saturating_sub(self.data.bytes());
            if left == 0 {
                return Err(self.mismatch());
            }
            let size = self.core.shares.flush_buffer_bytes.min(left as usize);
            self.buffer = self.core.budget.take(size, Use::Flush).await;
            // Transposing is work for the processor, and must not starve the runtime's other tasks.
            tokio::task::yield_now().await;
        }
    }

    async fn send(&mut self) -> io::Result<()> {
        let full = std::mem::take(&mut self.buffer);
        if std::mem::take(&mut self.filled) > 0 {
            self.data.append(Backing::Pages(full)).await?;
        }
        match self.builder.take(INDEX_WRITE_BYTES) {
            Some(part) => self.index.append(Backing::Heap(part)).await,
            None => Ok(()),
        }
    }

    /// Makes the segment durable. Renaming its index, after both files are synced, is the commit.
    pub async fn finish(mut self) -> Result<Arc<Segment>> {
        if self.builder.data_bytes() != self.header.data_bytes {
            return Err(self.mismatch());
        }
        // Pages hold other apps' old bytes, which must not reach this file.
        self.buffer.write(self.filled, &[0; ALIGN_BYTES]);
        self.send()
            .await
            .map_err(|error| self.draft.failure(error))?;
        let (disk, id) = (&self.lane.disk, self.header.id);
        let (rest, trailer) = self.builder.finish(id, self.slices);
        let committing = async {
            // There an index appears only with its sync, and a rename would cost two requests.
            if disk.is_bucket() {
                self.data.sync().await?;
                return self.index.commit(rest).await;
            }
            let (data, index) = tokio::join!(self.data.sync(), self.index.commit(rest));
            data.and(index)?;
            disk.rename(Role::Partial.of(id), Role::Index.of(id))
                .await?;
            disk.sync_names().await?;
            disk.confirm(Role::Data.of(id), self.data.bytes()).await
        };
        committing
            .await
            .map_err(|error| self.draft.failure(error))?;
        self.draft.kept = true;
        let index = IndexFile {
            name: Role::Index.of(id),
            bytes: self.index.bytes(),
            trailer,
        };
        let segment = Segment::new(self.header, index, disk.clone(), self.core.caches.clone());
        self.lane.spend(segment.file_bytes());
        Ok(segment)
    }
}
