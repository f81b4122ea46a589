//! Segments: immutable pairs of files that hold many slices of one tile, partition by partition.

mod ahead;
mod cursor;
mod data;
mod writer;

use std::fmt::Display;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use ahead::{ReadAhead, RemoteFile};
pub use cursor::SegmentCursor;
use data::Window;
use faro_host::Host;
use faro_proto::{SliceInfo, SliceName};
pub use writer::SegmentWriter;

use crate::disk::names::{FileName, Role};
use crate::disk::{Disk, is_missing};
use crate::error::{Error, ErrorKind, Result};
use crate::format::header::Header;
use crate::format::index::{Entry, Outline, TRAILER_BYTES, Trailer};
use crate::lru::Lru;
use crate::memory::Budget;
use crate::shares::Shares;

/// What an entry of the index cache costs beyond its content, rounded up.
const CACHE_ENTRY_BYTES: usize = 192;

/// All that is kept in memory of segments' files, by segment id.
pub struct Caches {
    outlines: Lru<u64, Arc<Outline>>,
    chunks: Lru<(u64, usize), Arc<[Entry]>>,
    windows: Lru<u64, Arc<Window>>,
    ahead: ReadAhead,
}

impl Caches {
    pub fn new(shares: Shares, budget: Arc<Budget>, host: Host) -> Arc<Self> {
        Arc::new(Self {
            outlines: Lru::new(shares.index_cache_bytes / 2),
            chunks: Lru::new(shares.index_cache_bytes / 2),
            windows: Lru::new(shares.read_ahead_bytes),
            ahead: ReadAhead::new(budget, shares.bucket_read_ahead_bytes, host),
        })
    }
}

/// Where a segment's index is, and how it ends.
#[derive(Debug, Clone, Copy)]
pub struct IndexFile {
    pub name: FileName,
    pub bytes: u64,
    pub trailer: Trailer,
}

pub struct Segment {
    pub header: Header,
    pub index: IndexFile,
    pub disk: Arc<Disk>,
    caches: Arc<Caches>,
    /// A read found its files wrong or gone.
    damaged: AtomicBool,
    /// It has left its tile, so its files may go at any time.
    retired: AtomicBool,
}

impl Segment {
    pub fn new(
        header: Header,
        index: IndexFile,
        disk: Arc<Disk>,
        caches: Arc<Caches>,
    ) -> Arc<Self> {
        let (damaged, retired) = Default::default();
        let segment = Self {
            header,
            index,
            disk,
            caches,
            damaged,
            retired,
        };
        segment
            .disk
            .used_bytes
            .fetch_add(segment.file_bytes(), Relaxed);
        Arc::new(segment)
    }

    pub fn file_bytes(&self) -> u64 {
        self.header.data_file_bytes() + self.index.bytes
    }

    pub fn is_in_bucket(&self) -> bool {
        self.disk.is_bucket()
    }

    /// The index comes first: without it, a data file is never taken for a segment.
    fn files(&self) -> [FileName; 2] {
        [Role::Index, Role::Data].map(|role| role.of(self.header.id))
    }

    pub fn sized_files(&self) -> [(FileName, u64); 2] {
        let [index, data] = self.files();
        [
            (index, self.index.bytes),
            (data, self.header.data_file_bytes()),
        ]
    }

    /// Fails unless the next start would find the files. Reads do not tell, as they keep them open.
    pub async fn confirm(&self) -> Result<()> {
        for (name, bytes) in self.sized_files() {
            let confirmed = self.disk.confirm(name, bytes).await;
            confirmed.map_err(|error| self.failure(name, error))?;
        }
        Ok(())
    }

    /// Deletes the files, whether or not they have been set aside. Objects in the bucket stay.
    pub fn delete(&self) {
        let was_set_aside = self.retired.swap(true, SeqCst);
        for name in self.files() {
            self.disk.close(name);
            self.disk.delete_later(name);
            if was_set_aside {
                self.disk.delete_later(name.set_aside());
            }
        }
    }

    /// Takes the segment out of use. Damaged files are renamed. Those that only could not be
    /// read stay as they are, for the next start to try.
    pub fn set_aside(&self) {
        self.retired.store(true, SeqCst);
        self.drop_windows();
        for name in self.files() {
            self.disk.close(name);
            if self.is_damaged() {
                self.disk.set_aside_later(name);
            }
        }
    }

    fn drop_windows(&self) {
        self.caches.windows.remove(&self.header.id);
        for name in self.files() {
            self.caches.ahead.forget(name);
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
        let (path, tile) = (self.disk.path().join(file.to_string()), &self.header.tile);
        Error::new(
            ErrorKind::Lost,
            format!("{path:?}, of {tile}, is damaged: {cause}"),
        )
    }

    fn failure(&self, file: FileName, error: io::Error) -> Error {
        if is_missing(&error) && !self.is_retired() {
            return self.damage(file, error);
        }
        let path = self.disk.path().join(file.to_string());
        Error::new(ErrorKind::Io, format!("cannot read {path:?}: {error}"))
    }

    /// For a segment in the bucket. See [`ReadAhead::read`].
    async fn read_ahead(
        &self,
        role: Role,
        range: Range<u64>,
        take: impl FnMut(&[u8]),
    ) -> Result<bool> {
        let file = RemoteFile {
            disk: &self.disk,
            name: role.of(self.header.id),
            bytes: match role {
                Role::Data => self.header.data_file_bytes(),
                _ => self.index.bytes,
            },
        };
        let reading = self.caches.ahead.read(file, range, take);
        reading
            .await
            .map_err(|error| self.failure(file.name, error))
    }

    async fn read_index(&self, start: u64, end: u64) -> Result<Vec<u8>> {
        if self.is_in_bucket() {
            let mut encoded = Vec::new();
            let take = |piece: &[u8]| encoded.extend_from_slice(piece);
            if self
                .read_ahead(Role::Index, start..end.max(start), take)
                .await?
            {
                return Ok(encoded);
            }
        }
        let name = self.index.name;
        let reading = self
            .disk
            .read_bytes(name, start, end.saturating_sub(start) as usize);
        reading.await.map_err(|error| self.failure(name, error))
    }

    pub async fn outline(&self) -> Result<Arc<Outline>> {
        if let Some(outline) = self.caches.outlines.get(&self.header.id) {
            return Ok(outline);
        }
        let IndexFile {
            name,
            bytes,
            trailer,
        } = self.index;
        let end = bytes.saturating_sub(TRAILER_BYTES as u64);
        let encoded = self.read_index(trailer.outline_offset.into(), end).await?;
        let outline = Outline::decode(&encoded, &self.header, trailer);
        let outline = Arc::new(outline.map_err(|flaw| self.damage(name, flaw))?);
        let weight = outline.heap_bytes() + CACHE_ENTRY_BYTES;
        self.caches
            .outlines
            .insert(self.header.id, outline.clone(), weight);
        Ok(outline)
    }

    async fn chunk(&self, outline: &Outline, chunk: usize) -> Result<Arc<[Entry]>> {
        let key = (self.header.id, chunk);
        if let Some(entries) = self.caches.chunks.get(&key) {
            return Ok(entries);
        }
        let range = outline.chunk_range(chunk);
        let encoded = self
            .read_index(range.start.into(), range.end.into())
            .await?;
        let entries = outline.decode_chunk(chunk, &encoded);
        let entries: Arc<[Entry]> = entries
            .map_err(|flaw| self.damage(self.index.name, flaw))?
            .into();
        let weight = size_of_val(&*entries) + CACHE_ENTRY_BYTES;
        self.caches.chunks.insert(key, entries.clone(), weight);
        Ok(entries)
    }

    pub async fn find(&self, name: SliceName) -> Result<Option<SliceInfo>> {
        if !self.header.may_hold(&[name.attempt]) {
            return Ok(None);
        }
        let outline = self.outline().await?;
        let found = outline.slices.get(outline.seek_slice(name));
        Ok(found.copied().filter(|slice| slice.name == name))
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        // Again, because a reader may have opened them since the segment was retired.
        self.files()
            .into_iter()
            .for_each(|name| self.disk.close(name));
        self.drop_windows();
        self.caches.outlines.remove(&self.header.id);
        self.disk.used_bytes.fetch_sub(self.file_bytes(), Relaxed);
    }
}

/// Looks for a slice in each of `segments`.
pub async fn find_in(segments: &[Arc<Segment>], name: SliceName) -> Result<Option<SliceInfo>> {
    for segment in segments {
        if let Some(found) = segment.find(name).await? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}
