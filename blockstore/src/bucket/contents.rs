//! What the bucket holds of a shuffle, and putting segments and tombstones there.

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, SystemTime};

use faro_proto::{AppId, Attempt, ShuffleId, TileId, TileSpec};
use object_store::path::Path;
use object_store::{ObjectMeta, PutPayload};

use super::errors::is_absent;
use super::layout::{self, Object};
use super::{Bucket, BucketVolume, PART_BYTES};
use crate::disk::names::Role;
use crate::error::{Error, Result};
use crate::format::Flaw;
use crate::format::header::{HEADER_BYTES, Header};
use crate::format::index::{TRAILER_BYTES, Trailer};
use crate::segment::IndexFile;

/// No upload takes this long, and no clock is this far off.
const ABANDONED_AFTER: Duration = Duration::from_secs(24 * 60 * 60);

/// A shuffle's objects, by group and range.
pub type Contents = BTreeMap<(u32, u32), TileObjects>;

#[derive(Default)]
pub struct TileObjects {
    pub segments: BTreeMap<u64, SegmentObjects>,
    pub tombstones: Vec<(Attempt, TileSpec, ObjectMeta)>,
}

/// Each file's parts, by number.
#[derive(Default)]
pub struct SegmentObjects {
    pub index: BTreeMap<u64, ObjectMeta>,
    pub data: BTreeMap<u64, ObjectMeta>,
}

/// Whether something that was last written at this time can no longer belong to an upload.
pub fn is_long_ago(written_at: SystemTime, now: SystemTime) -> bool {
    let age = now.duration_since(written_at);
    age.is_ok_and(|age| age > ABANDONED_AFTER)
}

fn file_bytes(parts: &BTreeMap<u64, ObjectMeta>) -> u64 {
    layout::file_bytes(parts.iter().map(|(part, about)| (*part, about.size)))
}

impl SegmentObjects {
    /// The first part of the index is the last object written, and the first deleted.
    pub fn commit(&self) -> Option<&ObjectMeta> {
        self.index.get(&0)
    }

    pub fn all(&self) -> impl Iterator<Item = &ObjectMeta> {
        self.index.values().chain(self.data.values())
    }
}

impl Bucket {
    pub(crate) async fn contents(&self, app: &AppId, shuffle: ShuffleId) -> Result<Contents> {
        let listed = self.list_shuffle(&self.layout.app(app), shuffle).await;
        listed.map_err(|error| self.failure("list", &error))
    }

    pub(super) async fn list_shuffle(
        &self,
        app_folder: &Path,
        shuffle: ShuffleId,
    ) -> io::Result<Contents> {
        let folder = layout::shuffle(app_folder, shuffle);
        let mut contents = Contents::new();
        for about in self.client.list(&folder).await? {
            let Some((cell, object)) = layout::parse_object(&folder, &about.location) else {
                continue;
            };
            let tile = contents.entry(cell).or_default();
            match object {
                Object::Tombstone(attempt, spec) => tile.tombstones.push((attempt, spec, about)),
                Object::Part(file, part) => {
                    let segment = tile.segments.entry(file.id).or_default();
                    match file.role {
                        Role::Index => segment.index.insert(part, about),
                        _ => segment.data.insert(part, about),
                    };
                }
            }
        }
        Ok(contents)
    }

    /// Reads and parses part of an object. Gives nothing if it is gone or damaged, and fails if
    /// it is of a newer format.
    pub(super) async fn parse<T>(
        &self,
        path: &Path,
        reading: impl Future<Output = io::Result<Vec<u8>>>,
        parse: impl FnOnce(&[u8]) -> Result<T, Flaw>,
    ) -> Result<Option<T>> {
        let content = match reading.await {
            Ok(content) => content,
            Err(error) if is_absent(&error) => return Ok(None),
            Err(error) => return Err(self.failure("read from", &error)),
        };
        let url = self.client.url(path);
        match parse(&content) {
            Ok(value) => Ok(Some(value)),
            Err(flaw @ Flaw::Newer(_)) => Err(Error::invalid(format!("cannot use {url}: {flaw}"))),
            Err(flaw) => {
                tracing::warn!(url, %flaw, "an object is damaged");
                Ok(None)
            }
        }
    }

    /// The header of a committed segment, unless it is gone or damaged.
    pub(super) async fn header(&self, objects: &SegmentObjects) -> Result<Option<Header>> {
        let Some(ObjectMeta { location, size, .. }) = objects.commit() else {
            return Ok(None);
        };
        let reading = self
            .client
            .get(location, 0..(HEADER_BYTES as u64).min(*size));
        self.parse(location, reading, Header::decode).await
    }

    /// Reads the two ends of a segment's index. Gives nothing unless the segment is whole.
    pub(crate) async fn open_segment(
        &self,
        tile: &TileId,
        id: u64,
        objects: &SegmentObjects,
    ) -> Result<Option<(Header, IndexFile, BucketVolume)>> {
        let Some(header) = self.header(objects).await? else {
            return Ok(None);
        };
        let (bytes, data_bytes) = (file_bytes(&objects.index), file_bytes(&objects.data));
        let volume = self.tile_volume(tile, 1);
        if (header.id, &header.tile, header.data_file_bytes()) != (id, tile, data_bytes) {
            // So it also looks when it was committed or purged during the listing.
            tracing::warn!(%tile, id, "a segment in the bucket is not whole");
            return Ok(None);
        }
        let (folder, name) = (self.layout.tile(tile), Role::Index.of(id));
        let file = name.to_string();
        volume.assume(&file, bytes);
        volume.assume(&Role::Data.of(id).to_string(), data_bytes);
        let reading = async {
            let (mut offset, mut end) = (bytes.saturating_sub(TRAILER_BYTES as u64), Vec::new());
            while offset < bytes {
                let (part, start) = (offset / PART_BYTES, offset % PART_BYTES);
                let range = start..PART_BYTES.min(start + bytes - offset);
                offset += range.end - range.start;
                end.extend(
                    self.client
                        .get(&layout::part(&folder, &file, part), range)
                        .await?,
                );
            }
            Ok(end)
        };
        let path = layout::part(&folder, &file, 0);
        let trailer = self
            .parse(&path, reading, |end| Trailer::decode(end, bytes))
            .await?;
        Ok(trailer.map(|trailer| {
            (
                header,
                IndexFile {
                    name,
                    bytes,
                    trailer,
                },
                volume,
            )
        }))
    }

    /// A tile's folder, in which no file is known yet.
    pub(crate) fn tile_volume(&self, tile: &TileId, upload_parts: usize) -> BucketVolume {
        let lease = layout::lease(&self.layout.app(&tile.app));
        BucketVolume::new(
            self.client.clone(),
            self.layout.tile(tile),
            lease,
            upload_parts,
        )
    }

    pub(crate) async fn put_tombstone(
        &self,
        tile: &TileId,
        spec: TileSpec,
        attempt: Attempt,
    ) -> Result<()> {
        let path = layout::tombstone(&self.layout.tile(tile), attempt, spec);
        let written = self.client.put(&path, PutPayload::new()).await;
        written.map_err(|error| self.failure("record a removal in", &error))
    }
}
