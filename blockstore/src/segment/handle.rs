//! One segment: reading its data and its index, and the end of its life.

use std::fmt::Display;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use faro_proto::{SliceInfo, SliceName};

use super::bucket_windows::BucketFile;
use super::caches::Caches;
use super::disk_windows::DiskFile;
use super::source::Source;
use crate::error::{Error, ErrorKind, Result};
use crate::format::{
    ALIGN_BYTES, Entry, FileName, Header, IndexFile, Outline, Role, TRAILER_BYTES,
};
use crate::io::allowance::Charge;
use crate::io::disk::{Disk, is_missing};
use crate::io::volume::Backing;
use crate::memory::Buffer;

/// What an entry of the index cache costs beyond its content, rounded up.
const CACHE_ENTRY_BYTES: usize = 192;

pub struct Segment {
    pub header: Header,
    pub index: IndexFile,
    pub source: Source,
    caches: Arc<Caches>,
    /// A read found its files wrong or gone.
    damaged: AtomicBool,
    /// It has left its tile, so its files may be deleted at any time.
    retired: AtomicBool,
}

impl Segment {
    pub fn new(
        header: Header,
        index: IndexFile,
        source: Source,
        caches: &Arc<Caches>,
    ) -> Arc<Self> {
        let segment = Self {
            header,
            index,
            source,
            caches: caches.clone(),
            damaged: AtomicBool::new(false),
            retired: AtomicBool::new(false),
        };
        let bytes = segment.file_bytes();
        segment.used_bytes().fetch_add(bytes, Relaxed);
        Arc::new(segment)
    }

    /// The gauge that counts its files for as long as anyone holds the segment.
    fn used_bytes(&self) -> &AtomicU64 {
        let on_disk = self.source.disk().map(|disk| &disk.used_bytes);
        on_disk.unwrap_or(&self.caches.bucket_bytes)
    }

    pub fn file_bytes(&self) -> u64 {
        self.header.data_file_bytes() + self.index.bytes
    }

    pub fn is_in_bucket(&self) -> bool {
        self.source.disk().is_none()
    }

    /// Its files and their sizes. The index comes first, so that it is deleted first: without it, a
    /// data file is never taken for a segment.
    pub fn files(&self) -> [(FileName, u64); 2] {
        let (id, data_bytes) = (self.header.id, self.header.data_file_bytes());
        [
            (Role::Index.of(id), self.index.bytes),
            (Role::Data.of(id), data_bytes),
        ]
    }

    /// Its files if they are on a disk. A segment never changes objects in the bucket.
    fn files_on_disk(&self) -> impl Iterator<Item = (&Arc<Disk>, FileName, u64)> {
        let files = self.files().into_iter();
        files.filter_map(|(name, bytes)| Some((self.source.disk()?, name, bytes)))
    }

    /// Fails unless the next start would find the files. A read that succeeds does not prove that,
    /// since a file that is kept open stays readable after it is deleted.
    pub async fn confirm(&self) -> Result<()> {
        for (disk, name, bytes) in self.files_on_disk() {
            let confirmed = disk.confirm(name, bytes).await;
            confirmed.map_err(|error| self.failure(name, error))?;
        }
        Ok(())
    }

    /// Deletes the files, whether or not they have been set aside. Objects in the bucket stay.
    pub fn delete(&self) {
        let was_set_aside = self.retired.swap(true, SeqCst);
        for (disk, name, _) in self.files_on_disk() {
            disk.close(name);
            disk.delete_later(name);
            if was_set_aside {
                disk.delete_later(name.set_aside());
            }
        }
    }

    /// Takes the segment out of use. Damaged files are renamed. Those that only could not be
    /// read stay as they are, for the next start to try.
    pub fn set_aside(&self) {
        self.retired.store(true, SeqCst);
        self.close();
        for (disk, name, _) in self.files_on_disk().filter(|_| self.is_damaged()) {
            disk.set_aside_later(name);
        }
    }

    /// Closes its files, and drops what was read ahead in them.
    fn close(&self) {
        self.caches.disk_windows.forget(self.header.id);
        for (name, _) in self.files() {
            match &self.source {
                Source::Disk(disk) => disk.close(name),
                Source::Bucket(_) => self.caches.bucket_windows.forget(name),
            }
        }
    }

    pub fn is_retired(&self) -> bool {
        self.retired.load(SeqCst)
    }

    pub fn is_damaged(&self) -> bool {
        self.damaged.load(SeqCst)
    }

    /// Notes that `file` is damaged, and says so.
    pub fn damage(&self, file: FileName, cause: impl Display) -> Error {
        self.damaged.store(true, SeqCst);
        let (path, tile) = (self.source.path_of(file), &self.header.tile);
        let message = format!("{path:?}, of {tile}, is damaged: {cause}");
        Error::new(ErrorKind::Lost, message)
    }

    fn failure(&self, file: FileName, error: io::Error) -> Error {
        if is_missing(&error) && !self.is_retired() {
            return self.damage(file, error);
        }
        let path = self.source.path_of(file);
        Error::new(ErrorKind::Io, format!("cannot read {path:?}: {error}"))
    }

    /// Puts the `wanted` bytes of the data file in `target`, which stands for their aligned range.
    /// On a disk it reads ahead only if `among` says how many segments the reader is going through.
    pub async fn read(
        self: &Arc<Self>,
        wanted: Range<usize>,
        target: &mut Buffer,
        among: Option<usize>,
        charge: Option<Arc<Charge>>,
    ) -> Result<()> {
        let (name, offset) = (
            Role::Data.of(self.header.id),
            wanted.start / ALIGN_BYTES * ALIGN_BYTES,
        );
        if !self.read_windows(wanted, target, among).await? {
            let backing = Backing::Pages(std::mem::take(target));
            let read = self.source.read(name, offset as u64, backing, charge).await;
            let pages = read.and_then(Backing::into_pages);
            *target = pages.map_err(|error| self.failure(name, error))?;
        }
        Ok(())
    }

    /// Does the same from what is read ahead, and says whether it could. Dropping this wastes no read.
    pub async fn read_windows(
        self: &Arc<Self>,
        wanted: Range<usize>,
        target: &mut Buffer,
        among: Option<usize>,
    ) -> Result<bool> {
        let [_, (name, bytes)] = self.files();
        let mut filled = wanted.start % ALIGN_BYTES;
        let take = |piece: &[u8]| filled += target.write(filled, piece);
        let Source::Disk(disk) = &self.source else {
            let wanted = wanted.start as u64..wanted.end as u64;
            return self.read_bucket_windows(name, bytes, wanted, take).await;
        };
        let file = DiskFile {
            disk,
            name,
            bytes: bytes as usize,
            segment: self,
        };
        let served = self
            .caches
            .disk_windows
            .read(&file, wanted, among, take)
            .await;
        served.map_err(|error| self.failure(name, error))
    }

    /// Serves a read from the bucket's windows, and says whether it could.
    async fn read_bucket_windows(
        &self,
        name: FileName,
        bytes: u64,
        range: Range<u64>,
        take: impl FnMut(&[u8]),
    ) -> Result<bool> {
        let Source::Bucket(folder) = &self.source else {
            return Ok(false);
        };
        let file = BucketFile {
            folder,
            name,
            bytes,
        };
        let served = self.caches.bucket_windows.read(file, range, take).await;
        served.map_err(|error| self.failure(name, error))
    }

    /// Callers box this, so that their futures are small in the usual case that the cache answers.
    async fn read_index(&self, start: u64, end: u64) -> Result<Vec<u8>> {
        let (IndexFile { name, bytes, .. }, end) = (self.index, end.max(start));
        let mut encoded = Vec::new();
        let take = |piece: &[u8]| encoded.extend_from_slice(piece);
        if self
            .read_bucket_windows(name, bytes, start..end, take)
            .await?
        {
            return Ok(encoded);
        }
        let target = Backing::zeroed((end - start) as usize);
        let read = self.source.read(name, start, target, None).await;
        let encoded = read.and_then(Backing::into_heap);
        encoded.map_err(|error| self.failure(name, error))
    }

    pub async fn outline(&self) -> Result<Arc<Outline>> {
        let (id, index) = (self.header.id, self.index);
        if let Some(outline) = self.caches.outlines.get(&id) {
            return Ok(outline);
        }
        let start = index.trailer.outline_offset.into();
        let end = index.bytes.saturating_sub(TRAILER_BYTES as u64);
        let encoded = Box::pin(self.read_index(start, end)).await?;
        let outline = Outline::decode(&encoded, &self.header, index.trailer);
        let outline = Arc::new(outline.map_err(|flaw| self.damage(index.name, flaw))?);
        let weight = outline.heap_bytes() + CACHE_ENTRY_BYTES;
        self.caches.outlines.insert(id, outline.clone(), weight);
        Ok(outline)
    }

    pub(super) async fn chunk(&self, outline: &Outline, chunk: usize) -> Result<Arc<[Entry]>> {
        let key = (self.header.id, chunk);
        if let Some(entries) = self.caches.chunks.get(&key) {
            return Ok(entries);
        }
        let Range { start, end } = outline.chunk_range(chunk);
        let encoded = Box::pin(self.read_index(start.into(), end.into())).await?;
        let entries = outline.decode_chunk(chunk, &encoded).map(Arc::<[_]>::from);
        let entries = entries.map_err(|flaw| self.damage(self.index.name, flaw))?;
        let weight = size_of_val(&*entries) + CACHE_ENTRY_BYTES;
        self.caches.chunks.insert(key, entries.clone(), weight);
        Ok(entries)
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        // A reader may have opened the files again since the segment was retired.
        self.close();
        self.caches.outlines.remove(&self.header.id);
        self.used_bytes().fetch_sub(self.file_bytes(), Relaxed);
    }
}

/// Looks for a slice in `segments`, and gives it with the first segment that has it.
pub async fn find_in(
    segments: &[Arc<Segment>],
    name: SliceName,
) -> Result<Option<(&Segment, SliceInfo)>> {
    for segment in segments {
        if segment.header.may_hold(&[name.attempt]) {
            let outline = segment.outline().await?;
            let found = outline.slices.get(outline.seek_slice(name));
            if let Some(slice) = found.filter(|slice| slice.name == name) {
                return Ok(Some((segment, *slice)));
            }
        }
    }
    Ok(None)
}
