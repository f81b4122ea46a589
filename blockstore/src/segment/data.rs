//! Reads a segment's data file, and reads ahead of small reads.
//!
//! Reducers take partitions in rising order, so the bytes after one read are soon wanted by
//! another. Each segment may keep one window of them.

use std::sync::Arc;

use super::{Caches, Segment};
use crate::disk::Charge;
use crate::disk::names::Role;
use crate::error::Result;
use crate::memory::{Budget, Buffer, PAGE_BYTES, Use};

/// Larger reads are no faster.
const MAX_WINDOW_BYTES: usize = 256 << 10;

pub struct Window {
    offset: u64,
    pages: Buffer,
}

impl Window {
    /// Fills `target` if the window has all of its bytes.
    fn copy_to(&self, offset: u64, target: &mut Buffer) -> bool {
        let start = offset.checked_sub(self.offset).map(|start| start as usize);
        let Some(start) = start.filter(|start| start + target.len() <= self.pages.len()) else {
            return false;
        };
        let mut done = 0;
        for chunk in self.pages.chunks(start..start + target.len()) {
            done += target.write(done, chunk);
        }
        true
    }
}

impl Caches {
    /// How far to read ahead in each of a tile's segments, so that no window pushes another out.
    pub fn window_bytes(&self, segments: usize) -> usize {
        let share = self.windows.capacity() / 2 / segments.max(1);
        share.min(MAX_WINDOW_BYTES) / PAGE_BYTES * PAGE_BYTES
    }

    /// Gives up one window, if there is any.
    pub fn shed_window(&self) -> bool {
        self.windows.pop_oldest().is_some() || self.ahead.shed()
    }
}

impl Segment {
    /// Fills `target` from an aligned offset of the data file.
    pub async fn read(
        &self,
        offset: u64,
        mut target: Buffer,
        budget: &Arc<Budget>,
        window_bytes: usize,
        charge: Option<Arc<Charge>>,
    ) -> Result<Buffer> {
        if self.is_in_bucket() {
            return self.read_from_bucket(offset, target, charge).await;
        }
        let cached = self.caches.windows.get(&self.header.id);
        if cached.is_some_and(|window| window.copy_to(offset, &mut target)) {
            return Ok(target);
        }
        let window_bytes = window_bytes.min((self.header.data_file_bytes() - offset) as usize);
        // A disk that hangs keeps every window that is on its way, so those are bounded too.
        let is_affordable = self.disk.queue_depth() * window_bytes < self.caches.windows.capacity();
        let worthwhile = is_affordable && window_bytes >= 4 * target.len();
        let Some(pages) = worthwhile
            .then(|| budget.try_take(window_bytes, Use::ReadAhead))
            .flatten()
        else {
            return self.read_exactly(offset, target, charge).await;
        };
        let pages = self.read_exactly(offset, pages, charge).await?;
        let window = Arc::new(Window { offset, pages });
        window.copy_to(offset, &mut target);
        let weight = window_bytes.next_multiple_of(PAGE_BYTES);
        self.caches.windows.insert(self.header.id, window, weight);
        Ok(target)
    }

    async fn read_from_bucket(
        &self,
        offset: u64,
        mut target: Buffer,
        charge: Option<Arc<Charge>>,
    ) -> Result<Buffer> {
        let (range, mut done) = (offset..offset + target.len() as u64, 0);
        let take = |piece: &[u8]| done += target.write(done, piece);
        match self.read_ahead(Role::Data, range, take).await? {
            true => Ok(target),
            false => self.read_exactly(offset, target, charge).await,
        }
    }

    async fn read_exactly(
        &self,
        offset: u64,
        target: Buffer,
        charge: Option<Arc<Charge>>,
    ) -> Result<Buffer> {
        let name = Role::Data.of(self.header.id);
        let reading = self.disk.read_pages(name, offset, target, charge);
        reading.await.map_err(|error| self.failure(name, error))
    }
}
