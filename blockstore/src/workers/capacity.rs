//! Judges whether the disks have room, or will get it. Writers, the evictor, the uploader and a
//! stop all go by these rules, so that none of them waits for work that another will not do.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use faro_proto::{SliceIndex, StorageLevel};

use crate::catalog::{Catalog, Queue, SharedCatalog};
use crate::error::{Error, ErrorKind, Result};
use crate::format::{Footprint, file_bytes};
use crate::io::disk::{Disk, DiskState, Disks, combine};
use crate::memory::{Claim, Claims};

pub struct Capacity {
    pub disks: Disks,
    pub claims: Arc<Claims>,
    pub has_bucket: bool,
    /// The most that one eviction takes, which decides how many files evicting everything makes.
    pub eviction_bytes: u64,
}

impl Capacity {
    pub fn has_disk_that_is(&self, state: DiskState) -> bool {
        self.disks.iter().any(|disk| disk.state() == state)
    }

    /// Whether a full disk is about to get room from an upload.
    pub fn is_making_room(&self, catalog: &Catalog) -> bool {
        self.can_upload(catalog) && self.has_disk_that_is(DiskState::Full)
    }

    /// Whether segments are being uploaded, or would be if the disks were crowded.
    fn can_upload(&self, catalog: &Catalog) -> bool {
        let has_work = catalog.uploading.is_some() || catalog.has(Queue::Uploadable);
        self.has_bucket && !catalog.uploads_fail && has_work
    }

    /// Whether what crowds the disks is all still in memory, so that an eviction must come first.
    pub fn lacks_segments_to_upload(&self, catalog: &Catalog) -> bool {
        let has_none = catalog.leaving.slices == 0 && !catalog.has(Queue::Uploadable);
        self.has_bucket && has_none && self.is_crowded(catalog)
    }

    /// Whether segments, with those that a stop would write, take over three quarters of the room
    /// that segments may take, or no more of them fit.
    pub fn is_crowded(&self, catalog: &Catalog) -> bool {
        let sum = |bytes: fn(&Arc<Disk>) -> u64| {
            self.disks.iter().map(bytes).fold(0, u64::saturating_add)
        };
        let unwritten = catalog.totals.unwritten.bytes;
        let taken = sum(|disk| disk.used_bytes.load(Relaxed)) + unwritten;
        taken / 3 > sum(|disk| disk.usable_bytes()).saturating_sub(unwritten)
            || self.claims.is_awaited()
            || (!self.has_disk_that_is(DiskState::Ok) && self.has_disk_that_is(DiskState::Full))
    }

    /// Claims the room that a stop would need to evict a new slice. It waits while room is being
    /// made, and fails once no more will come. A stop does not rely on the bucket, which may be
    /// down by then.
    pub async fn claim(
        &self,
        catalog: &SharedCatalog,
        level: StorageLevel,
        index: &SliceIndex,
    ) -> Result<Option<Claim>> {
        if level == StorageLevel::MemoryOnly {
            return Ok(None);
        }
        let wanted = Footprint::of_slices(file_bytes(index.data_bytes(), index.entries().len()), 1);
        let fits = |claimed| self.fits(&catalog.lock(), wanted, claimed);
        let claiming = self.claims.claim(wanted, &catalog.signals.evictor, fits);
        claiming.await.map(Some)
    }

    /// Whether `wanted` fits now, beside all slices in memory. Fails if waiting would not help.
    fn fits(&self, catalog: &Catalog, wanted: Footprint, claimed: Footprint) -> Result<bool> {
        if catalog.closed {
            return Err(Error::closed());
        }
        let working = self.disks.iter().filter(|disk| disk.works());
        let room = combine(working.map(|disk| disk.dependable_room()));
        let fits = |mut all: Footprint| {
            all.segments += all.bytes / (self.eviction_bytes / 2);
            all.fits_in(room)
        };
        let needed = catalog.totals.unwritten + wanted;
        if fits(needed) || self.may_gain_room(catalog) {
            return Ok(fits(needed + claimed));
        }
        let message = "every disk is full, failing or hung, so a stop could not keep more";
        Err(Error::new(ErrorKind::Full, message))
    }

    /// Eviction gains room too, since segments are smaller than what was set aside for them.
    fn may_gain_room(&self, catalog: &Catalog) -> bool {
        catalog.leaving.slices > 0
            || catalog.merging
            || (self.has_disk_that_is(DiskState::Ok) && catalog.has(Queue::Evictable))
            || self.can_upload(catalog)
    }
}
