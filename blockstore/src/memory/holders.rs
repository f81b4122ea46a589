//! How many holders each page has. Readers pin and release pages all the time, and take no lock for it.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Relaxed, Release};

/// What a holder adds to the count of each of its pages. The upper half counts the pins among them.
#[derive(Debug, Clone, Copy)]
#[repr(u64)]
pub enum Holder {
    Owner = 1,
    /// Part of a reply to a reader.
    Pin = 1 << 32 | 1,
}

/// A count leaves zero and reaches it only under the page table's lock.
pub struct Holders(Box<[AtomicU64]>);

impl Holders {
    pub fn new(pages: usize) -> Self {
        Self((0..pages).map(|_| AtomicU64::new(0)).collect())
    }

    /// The caller must hold these pages already, or else the page table's lock.
    pub fn add(&self, pages: Range<usize>, holder: Holder) {
        for count in &self.0[pages] {
            count.fetch_add(holder as u64, Relaxed);
        }
    }

    /// Lets go of pages up to the first that has no other holder, and returns those that are left.
    pub fn release_shared(&self, pages: Range<usize>, holder: Holder) -> Range<usize> {
        let less = |count: u64| (count as u32 > 1).then(|| count - holder as u64);
        let is_last = |&page: &usize| self.0[page].fetch_update(Release, Relaxed, less).is_err();
        pages.clone().find(is_last).unwrap_or(pages.end)..pages.end
    }

    /// Lets go of a page, and says whether it is now free. The caller must hold the page table's lock.
    /// As in an `Arc`, all that earlier holders did with the page then happens before its reuse.
    pub fn release(&self, page: usize, holder: Holder) -> bool {
        self.0[page].fetch_sub(holder as u64, AcqRel) == holder as u64
    }

    /// How many of these pages readers hold.
    pub fn pinned(&self, pages: Range<usize>) -> usize {
        let counts = self.0[pages].iter();
        counts.filter(|count| count.load(Relaxed) >> 32 > 0).count()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use parking_lot::Mutex;

    use super::*;

    #[test]
    fn each_page_comes_free_once_when_threads_let_go_together() {
        const PAGES: usize = 50_000;
        let (holders, freed) = (Holders::new(PAGES), Mutex::new(Vec::new()));
        let kinds = [Holder::Owner, Holder::Pin, Holder::Pin];
        kinds.iter().for_each(|&kind| holders.add(0..PAGES, kind));
        assert_eq!(holders.pinned(0..PAGES), PAGES);
        let start = Barrier::new(kinds.len());
        let let_go = |kind| {
            start.wait();
            for first in (0..PAGES).step_by(5) {
                let rest = holders.release_shared(first..first + 5, kind);
                (freed.lock()).extend(rest.filter(|&page| holders.release(page, kind)));
            }
        };
        std::thread::scope(|scope| {
            for kind in kinds {
                scope.spawn(move || let_go(kind));
            }
        });
        freed.lock().sort_unstable();
        assert!(freed.into_inner().into_iter().eq(0..PAGES));
        assert_eq!(holders.pinned(0..PAGES), 0);
    }
}
