//! Reads ahead in the files of segments in the bucket, where each request costs time and money.
//!
//! A window is a range of a file that is fetched with one request. It starts where a read missed,
//! and is four times as long as the window before it, if that one is still cached. So windows grow
//! under readers that move on, and stay small under scattered reads or when they push each other
//! out. Readers that want a window that is being fetched wait for it.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use faro_host::Host;
use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::format::{FileName, Role};
use crate::io::bucket::TileFolder;
use crate::io::volume::Backing;
use crate::memory::{Budget, Buffer, PAGE_BYTES, Use};

const MIN_WINDOW_BYTES: usize = 64 << 10;
const FIRST_WINDOW_BYTES: usize = 256 << 10;
const MAX_WINDOW_BYTES: usize = 8 << 20;
const GROWTH: usize = 4;

type Loading = Shared<BoxFuture<'static, Result<Arc<Loaded>, Arc<io::Error>>>>;

pub struct BucketWindows {
    host: Host,
    budget: Arc<Budget>,
    capacity_bytes: usize,
    /// One permit for each page that windows may take. A window counts until its last holder drops
    /// it, which may be a request that hangs.
    permits: Arc<Semaphore>,
    windows: Mutex<Windows>,
}

#[derive(Default)]
struct Windows {
    /// The windows by file and offset. They do not overlap.
    all: BTreeMap<(FileName, u64), BucketWindow>,
    uses: u64,
}

struct BucketWindow {
    end: u64,
    last_use: u64,
    loading: Loading,
}

struct Loaded {
    pages: Buffer,
    _permit: OwnedSemaphorePermit,
}

/// A file of a segment in the bucket.
#[derive(Clone, Copy)]
pub struct BucketFile<'a> {
    pub folder: &'a Arc<TileFolder>,
    pub name: FileName,
    pub bytes: u64,
}

impl Windows {
    /// Drops the least recently used of the windows that `may_go`.
    fn shed(&mut self, may_go: fn(&BucketWindow) -> bool) -> bool {
        let candidates = self.all.iter().filter(|(_, window)| may_go(window));
        let oldest = candidates.min_by_key(|(_, window)| window.last_use);
        let oldest = oldest.map(|(key, _)| *key);
        oldest.and_then(|key| self.all.remove(&key)).is_some()
    }

    /// How many segments' data is being read, counting that of `name`.
    fn segments(&self, name: FileName) -> usize {
        let files = self.all.keys().map(|(file, _)| *file);
        let mut others: Vec<_> = files
            .filter(|file| file.role == Role::Data && file.id != name.id)
            .collect();
        others.dedup();
        others.len() + 1
    }
}

impl BucketWindows {
    pub fn new(budget: Arc<Budget>, host: Host) -> Self {
        let capacity_bytes = budget.split.bucket_read_ahead_bytes;
        Self {
            host,
            budget,
            capacity_bytes,
            permits: Arc::new(Semaphore::new(capacity_bytes / PAGE_BYTES)),
            windows: Mutex::default(),
        }
    }

    /// Gives up one window, if there is any.
    pub fn shed(&self) -> bool {
        self.windows.lock().shed(|_| true)
    }

    pub fn forget(&self, name: FileName) {
        let all = &mut self.windows.lock().all;
        all.extract_if((name, 0)..=(name, u64::MAX), |_, _| true)
            .for_each(drop);
    }

    /// Gives `take` the pieces of `range` in order, and says whether it got all. If not, the range
    /// is too large for a window or there is no room for one, and the caller must read it.
    pub async fn read(
        &self,
        file: BucketFile<'_>,
        mut range: Range<u64>,
        mut take: impl FnMut(&[u8]),
    ) -> io::Result<bool> {
        let max_bytes = MAX_WINDOW_BYTES.min(self.capacity_bytes / 4) / 2;
        if range.end > file.bytes || range.end - range.start > max_bytes as u64 {
            return Ok(false);
        }
        while !range.is_empty() {
            let Some((window, loading)) = self.window(file, &range) else {
                return Ok(false);
            };
            let loaded = loading.await;
            let loaded = loaded.map_err(|error| io::Error::new(error.kind(), error))?;
            let end = range.end.min(window.end);
            let within = (range.start - window.start) as usize..(end - window.start) as usize;
            loaded.pages.chunks(within).for_each(&mut take);
            range.start = end;
        }
        Ok(true)
    }

    /// Finds or begins the window with the start of `range`.
    fn window(&self, file: BucketFile<'_>, range: &Range<u64>) -> Option<(Range<u64>, Loading)> {
        let (name, start) = (file.name, range.start);
        let windows = &mut *self.windows.lock();
        windows.uses += 1;
        let mut bytes = FIRST_WINDOW_BYTES;
        if let Some((&key, before)) = windows.all.range_mut((name, 0)..=(name, start)).next_back() {
            let before_bytes = before.end - key.1;
            if before.loading.peek().is_some_and(Result::is_err) {
                windows.all.remove(&key);
            } else if start < before.end {
                before.last_use = windows.uses;
                return Some((key.1..before.end, before.loading.clone()));
            } else if start < before.end + before_bytes {
                bytes = bytes.max(GROWTH * before_bytes as usize);
            }
        }
        // Each segment needs room for two windows, as its readers cross from one to the next.
        let share = match name.role {
            Role::Data => self.capacity_bytes / 3,
            _ => self.capacity_bytes / 12,
        };
        let share = (share / windows.segments(name)).clamp(MIN_WINDOW_BYTES, MAX_WINDOW_BYTES);
        let wanted_end = range
            .end
            .max(start + (bytes.min(share) / PAGE_BYTES * PAGE_BYTES) as u64);
        let next = windows.all.range((name, start)..=(name, u64::MAX)).next();
        let end = wanted_end.min(next.map_or(file.bytes, |(key, _)| key.1));

        let (pages, _permit) = loop {
            match self.take_pages((end - start) as usize) {
                Some(taken) => break taken,
                // Only a window that has arrived is given up. Dropping one that is being fetched
                // would free nothing now, and it would be fetched again.
                None if windows.shed(|window| window.loading.peek().is_some()) => {}
                None => return None,
            }
        };
        let folder = file.folder.clone();
        let loading = async move {
            let read = folder.read(name, start, Backing::Pages(pages), None).await;
            let pages = read.and_then(Backing::into_pages).map_err(Arc::new)?;
            Ok(Arc::new(Loaded { pages, _permit }))
        };
        let loading = loading.boxed().shared();
        // A task drives the request, so that it ends and its failure is known even if its readers
        // give up.
        self.host.spawn_joined(loading.clone().map(drop));
        let window = BucketWindow {
            end,
            last_use: windows.uses,
            loading: loading.clone(),
        };
        windows.all.insert((name, start), window);
        Some((start..end, loading))
    }

    fn take_pages(&self, bytes: usize) -> Option<(Buffer, OwnedSemaphorePermit)> {
        let pages = bytes.div_ceil(PAGE_BYTES) as u32;
        let permit = self.permits.clone().try_acquire_many_owned(pages).ok()?;
        Some((self.budget.try_take(bytes, Use::ReadAhead)?, permit))
    }
}
