//! Lists and reads what the bucket holds of an app and of its shuffles.

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, SystemTime};

use faro_proto::{Attempt, ShuffleId, TileId, TileSpec};
use object_store::ObjectMeta;
use object_store::path::Path;

use super::client::Client;
use super::errors::is_absent;
use super::layout::{self, Object, PART_BYTES};
use super::tile_folder::TileFolder;
use crate::error::{Error, Result};
use crate::format::{Flaw, HEADER_BYTES, Header, IndexFile, Role, TRAILER_BYTES, Trailer};
use crate::io::volume::Backing;

/// An object that has been without its index or its lease for this long is abandoned. No upload
/// takes this long, and no clock is this far off.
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

/// The size of the file that these parts make, up to the first gap.
fn size_of_parts(parts: &BTreeMap<u64, ObjectMeta>) -> u64 {
    let mut total = 0;
    for (part, about) in parts {
        if total == part * PART_BYTES {
            total += about.size.min(PART_BYTES);
        }
    }
    total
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

/// Lists an app's folder. Gives the size of its lease, if it has one, and its shuffles.
pub async fn list_app(client: &Client, folder: &Path) -> io::Result<(Option<u64>, Vec<ShuffleId>)> {
    let listed = client.children(folder).await?;
    let path = layout::lease(folder);
    let lease = listed.objects.iter().find(|object| object.location == path);
    let folders = listed.common_prefixes.iter();
    let mut shuffles: Vec<_> = folders.filter_map(layout::parse_shuffle).collect();
    shuffles.sort();
    Ok((lease.map(|lease| lease.size), shuffles))
}

pub async fn list_shuffle(
    client: &Client,
    app_folder: &Path,
    shuffle: ShuffleId,
) -> io::Result<Contents> {
    let folder = layout::shuffle(app_folder, shuffle);
    let mut contents = Contents::new();
    for about in client.list(&folder).await? {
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
pub async fn read_decoded<T>(
    client: &Client,
    path: &Path,
    reading: impl Future<Output = io::Result<Vec<u8>>>,
    parse: impl FnOnce(&[u8]) -> Result<T, Flaw>,
) -> Result<Option<T>> {
    let content = match reading.await {
        Ok(content) => content,
        Err(error) if is_absent(&error) => return Ok(None),
        Err(error) => return Err(client.failure("read from", &error)),
    };
    let url = client.url(path);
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
pub async fn read_header(client: &Client, objects: &SegmentObjects) -> Result<Option<Header>> {
    let Some(ObjectMeta { location, size, .. }) = objects.commit() else {
        return Ok(None);
    };
    let reading = client.get(location, 0..(HEADER_BYTES as u64).min(*size));
    read_decoded(client, location, reading, Header::decode).await
}

/// Reads the two ends of a segment's index. Gives nothing unless the segment is whole.
pub async fn read_index_ends(
    folder: &TileFolder,
    tile: &TileId,
    id: u64,
    objects: &SegmentObjects,
) -> Result<Option<(Header, IndexFile)>> {
    let Some(header) = read_header(&folder.client, objects).await? else {
        return Ok(None);
    };
    let (bytes, data_bytes) = (size_of_parts(&objects.index), size_of_parts(&objects.data));
    if (header.id, &header.tile, header.data_file_bytes()) != (id, tile, data_bytes) {
        // This need not be damage: a commit or a purge during the listing looks the same.
        tracing::warn!(%tile, id, "a segment in the bucket is not whole");
        return Ok(None);
    }
    let (name, offset) = (
        Role::Index.of(id),
        bytes.saturating_sub(TRAILER_BYTES as u64),
    );
    let buffer = Backing::zeroed((bytes - offset) as usize);
    let reading = async { folder.read_parts(name, offset, buffer).await?.into_heap() };
    let decode = |end: &[u8]| Trailer::decode(end, bytes);
    let trailer = read_decoded(&folder.client, &folder.part(name, 0), reading, decode).await?;
    Ok(trailer.map(|trailer| (header, IndexFile::new(name, bytes, trailer))))
}
