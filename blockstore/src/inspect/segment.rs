//! Checks one segment's files against each other, its whole index, and on request its blocks.

use std::fs::{self, File};
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use faro_proto::block::Checksummer;

use super::blocks::Damage;
use super::files::{Depth, SET_ASIDE, read_start};
use super::report::{Condition, SegmentReport, flawed};
use crate::format::{
    FileName, HEADER_BYTES, Header, Outline, Role, TRAILER_BYTES, Trailer, block_key,
};

const READ_BYTES: usize = 1 << 20;

type Checked<T> = Result<T, Box<dyn std::error::Error>>;

/// The files with this id and their sizes. An unfinished index is looked for first, so that a
/// rename cannot hide it.
fn files(dir: &Path, id: u64) -> Vec<(FileName, u64)> {
    let names = [Role::Partial, Role::Index, Role::Data].map(|role| role.of(id));
    let names = names.into_iter().flat_map(|name| [name, name.set_aside()]);
    let found = names.filter_map(|name| {
        let about = fs::symlink_metadata(dir.join(name.to_string())).ok()?;
        about.is_file().then_some((name, about.len()))
    });
    found.collect()
}

/// Gives nothing if the segment is gone.
pub fn check(dir: &Path, id: u64, depth: Depth) -> Option<(SegmentReport, Damage)> {
    let (report, damage) = check_once(dir, id, depth)?;
    match report.condition {
        // A running server may have been between two steps of making or deleting it, so look again.
        Condition::Flawed(_) if damage.named.is_empty() => check_once(dir, id, depth),
        _ => Some((report, damage)),
    }
}

fn check_once(dir: &Path, id: u64, depth: Depth) -> Option<(SegmentReport, Damage)> {
    let mut damage = Damage::new(Role::Data.of(id));
    let files = files(dir, id);
    let (first, _) = files.iter().find(|(name, _)| name.role != Role::Partial)?;
    let header = files.iter().find_map(|(name, _)| header(dir, *name).ok());
    let size = |role: Role| {
        let mut files = files.iter();
        files.find_map(|(name, bytes)| (*name == role.of(id)).then_some(*bytes))
    };
    let condition = match (size(Role::Index), size(Role::Data)) {
        _ if files.iter().any(|(name, _)| name.damaged) => flawed(SET_ASIDE),
        (Some(index_bytes), Some(data_bytes)) => {
            let blocks = (depth == Depth::Blocks).then_some(&mut damage);
            let verified = verify(dir, id, index_bytes, data_bytes, blocks);
            verified.map_or_else(flawed, |()| damage.condition(Condition::Sound))
        }
        (Some(_), None) => flawed("its data file is missing"),
        (None, _) if size(Role::Partial).is_some() => Condition::Unfinished,
        (None, _) => flawed("its index file is missing"),
    };
    let report = SegmentReport {
        file: first.to_string(),
        spec: header.as_ref().map(|header| header.spec),
        slices: header.as_ref().map_or(0, |header| header.slices),
        tile: header.map(|header| header.tile),
        bytes: files.iter().map(|(_, bytes)| bytes).sum(),
        condition,
    };
    Some((report, damage))
}

fn header(dir: &Path, name: FileName) -> Checked<Header> {
    let header = Header::decode(&read_start(dir, name, HEADER_BYTES as u64)?)?;
    match header.id == name.id {
        true => Ok(header),
        false => Err("its header is another segment's".into()),
    }
}

/// Checks a segment's headers and its whole index. It reads the blocks only if there is `damage` to
/// note them in.
fn verify(
    dir: &Path,
    id: u64,
    index_bytes: u64,
    data_bytes: u64,
    mut damage: Option<&mut Damage>,
) -> Checked<()> {
    let header = header(dir, Role::Index.of(id))?;
    let expected_bytes = header.data_file_bytes();
    if data_bytes != expected_bytes {
        return Err(format!("its data file has {data_bytes} bytes, not {expected_bytes}").into());
    }
    if self::header(dir, Role::Data.of(id))? != header {
        return Err("its two files have different headers".into());
    }
    let index = File::open(dir.join(Role::Index.of(id).to_string()))?;
    // Each range was bounded by the parser that gave it.
    let read = |range: Range<u64>| {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        index.read_exact_at(&mut bytes, range.start).map(|()| bytes)
    };
    let end = index_bytes.saturating_sub(TRAILER_BYTES as u64);
    let trailer = Trailer::decode(&read(end..index_bytes)?, index_bytes)?;
    let outline = Outline::decode(&read(trailer.outline_offset.into()..end)?, &header, trailer)?;
    let mut slice_bytes = vec![0; outline.slices.len()];
    let data = File::open(dir.join(Role::Data.of(id).to_string()))?;
    let (mut data, mut block) = (BufReader::with_capacity(READ_BYTES, data), Vec::new());
    data.seek(SeekFrom::Start(HEADER_BYTES as u64))?;
    let sums = Checksummer::new(&header.tile.app, header.tile.shuffle);
    for chunk in 0..outline.chunks() {
        let range = outline.chunk_range(chunk);
        for entry in outline.decode_chunk(chunk, &read(range.start.into()..range.end.into())?)? {
            let slice = entry.place.slice as usize;
            slice_bytes[slice] += entry.bytes;
            if let Some(damage) = &mut damage {
                block.resize(entry.bytes as usize, 0);
                data.read_exact(&mut block)?;
                let key = block_key(entry.place.partition, outline.slices[slice].name);
                damage.check(&sums, &header.tile, key, &block);
            }
        }
    }
    let listed_bytes = outline.slices.iter().map(|slice| slice.bytes);
    match listed_bytes.eq(slice_bytes) {
        true => Ok(()),
        false => Err("its blocks do not add up to its slices".into()),
    }
}
