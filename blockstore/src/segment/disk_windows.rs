//! Reads ahead in the data files of segments on disks.
//!
//! Reducers take partitions in rising order, so the bytes after one small read are soon wanted by
//! another. A segment therefore has up to two *windows*, each read at once. When readers pass the
//! middle of one, the next is started in place of the other. Readers share a window that is on its way.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use faro_host::Host;
use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use parking_lot::Mutex;

use crate::format::{ALIGN_BYTES, FileName};
use crate::io::allowance::Allowances;
use crate::io::disk::Disk;
use crate::io::volume::Backing;
use crate::memory::{Budget, Buffer, Lru, PAGE_BYTES, Use};

/// Larger reads are no faster.
const MAX_WINDOW_BYTES: usize = 256 << 10;

/// A window must serve at least this many reads like the one that starts it.
const LEAST_READS: usize = 4;

/// Windows may take this many times the bytes that readers ask for, beyond the first few windows.
/// Readers that jump about, or that are too many to share two windows, then get few.
const MOST_WASTE: usize = 2;

type Loading = Shared<BoxFuture<'static, Result<Arc<Buffer>, Arc<io::Error>>>>;

#[derive(Clone)]
struct Window {
    range: Range<usize>,
    loading: Loading,
}

/// One segment's windows.
#[derive(Default)]
struct Pair {
    /// The newer first.
    windows: [Option<Window>; 2],
    /// The bytes of the windows so far that reads have not yet made up for.
    unearned_bytes: usize,
}

pub struct DiskWindows {
    host: Host,
    budget: Arc<Budget>,
    by_segment: Lru<u64, Arc<Mutex<Pair>>>,
    /// A disk that hangs keeps every window that is on its way, so those are bounded too.
    allowances: Arc<Allowances>,
}

/// The data file of a segment on a disk.
pub struct DiskFile<'a, S> {
    pub disk: &'a Arc<Disk>,
    pub name: FileName,
    pub bytes: usize,
    /// Closes the file when it is dropped, so it must outlast each read, which may open the file.
    pub segment: &'a Arc<S>,
}

impl DiskWindows {
    pub fn new(budget: Arc<Budget>, host: Host) -> Self {
        Self {
            by_segment: Lru::new(budget.split.read_ahead_bytes),
            allowances: Allowances::new(budget.split.read_ahead_bytes),
            budget,
            host,
        }
    }

    /// How far to read ahead of a read, so that no window of a tile pushes another out.
    fn window_bytes(&self, read_bytes: usize, segments: usize) -> usize {
        let share = self.by_segment.capacity / 2 / segments;
        let bytes = share.min(MAX_WINDOW_BYTES) / PAGE_BYTES * PAGE_BYTES;
        match bytes >= LEAST_READS * read_bytes.max(ALIGN_BYTES) {
            true => bytes,
            false => 0,
        }
    }

    /// Gives up one segment's windows, if there are any.
    pub fn shed(&self) -> bool {
        self.by_segment.pop_oldest().is_some()
    }

    pub fn forget(&self, segment: u64) {
        self.by_segment.remove(&segment);
    }

    /// Gives `take` the pieces of `range` in order, and says whether it got all. If not, the caller
    /// must read the range. It starts windows only if `among` says how many segments the reader is
    /// going through.
    pub async fn read(
        &self,
        file: &DiskFile<'_, impl Send + Sync + 'static>,
        mut range: Range<usize>,
        among: Option<usize>,
        mut take: impl FnMut(&[u8]),
    ) -> io::Result<bool> {
        let window_bytes = among.map_or(0, |segments| self.window_bytes(range.len(), segments));
        while !range.is_empty() {
            let Some(window) = self.window(file, &range, window_bytes) else {
                return Ok(false);
            };
            let pages = window.loading.await.map_err(|error| {
                self.forget(file.name.id);
                io::Error::new(error.kind(), error)
            })?;
            let (start, end) = (window.range.start, range.end.min(window.range.end));
            let within = range.start - start..end - start;
            pages.chunks(within).for_each(&mut take);
            range.start = end;
        }
        Ok(true)
    }

    /// Finds or starts the window with the start of `range`.
    fn window(
        &self,
        file: &DiskFile<'_, impl Send + Sync + 'static>,
        range: &Range<usize>,
        bytes: usize,
    ) -> Option<Window> {
        let known = self.by_segment.get(&file.name.id);
        let pair = known.or_else(|| (bytes > 0).then(Arc::default))?;
        let mut guard = pair.lock();
        let Pair {
            windows,
            unearned_bytes,
        } = &mut *guard;
        *unearned_bytes = unearned_bytes.saturating_sub(MOST_WASTE * range.len());
        let holding = |offset| {
            windows
                .iter()
                .flatten()
                .find(|it| it.range.contains(&offset))
        };
        let found = holding(range.start).filter(|window| !window.has_failed());
        let start = match found {
            Some(Window { range: held, .. }) => {
                let is_due =
                    bytes > 0 && range.end > held.start.midpoint(held.end) && held.end < file.bytes;
                (is_due && holding(held.end).is_none()).then_some(held.end)
            }
            // Readers that are a little behind or ahead of this one then want the same window.
            None => range
                .start
                .checked_rem(bytes)
                .map(|within| range.start - within),
        };
        let found = found.cloned();
        let start = start.filter(|_| *unearned_bytes <= 2 * bytes);
        let Some(started) = start.and_then(|start| self.start(file, start, bytes)) else {
            return found;
        };
        let kept = found.clone().or(windows[0].take());
        let weight = bytes + kept.as_ref().map_or(0, |window| window.range.len());
        *windows = [Some(started.clone()), kept];
        *unearned_bytes += bytes;
        drop(guard);
        self.by_segment.insert(file.name.id, pair, weight);
        found.or(Some(started))
    }

    fn start(
        &self,
        file: &DiskFile<'_, impl Send + Sync + 'static>,
        start: usize,
        bytes: usize,
    ) -> Option<Window> {
        let range = start..file.bytes.min(start + bytes);
        let charge = (self.allowances.try_charge(1 << file.disk.number, bytes)?).pop();
        let pages = self.budget.try_take(range.len(), Use::ReadAhead)?;
        let (disk, name) = (file.disk.clone(), file.name);
        let loading = async move {
            let read = disk.read(
                name,
                start as u64,
                Backing::Pages(pages),
                charge.map(Arc::new),
            );
            let pages = read.await.and_then(Backing::into_pages);
            pages.map(Arc::new).map_err(Arc::new)
        };
        let loading = loading.boxed().shared();
        let segment = file.segment.clone();
        (self.host).spawn_joined(loading.clone().map(move |_| drop(segment)));
        Some(Window { range, loading })
    }
}

impl Window {
    /// A window that nobody has waited for yet must not fail a read that comes much later.
    fn has_failed(&self) -> bool {
        self.loading.peek().is_some_and(Result::is_err)
    }
}
