//! The names of objects. An object with any other name is never touched. Servers of several
//! releases share them, so a layout that an older one would misread takes a new root folder.
//!
//! ```text
//! PREFIX/faro/probe-<id>
//! PREFIX/faro/<hash of app id>/lease
//! PREFIX/faro/<hash of app id>/<shuffle>/<group>-<range>/faro-<id>.{data,index}[.<part>]
//! PREFIX/faro/<hash of app id>/<shuffle>/<group>-<range>/removed-<map>-<attempt>-<level>-<replicas>
//! ```

use std::str::FromStr;

use faro_proto::{AppId, Attempt, ShuffleId, StorageLevel, TileId, TileSpec};
use object_store::path::Path;

use crate::format::{FileName, Role};

/// A file is cut into objects of this size. They are plain objects and not a multipart upload,
/// so that a listing finds whatever a crash leaves.
pub const PART_BYTES: u64 = 32 << 20;

/// How much of the hash of an app's id names its folder. Apps choose their ids, so it must be
/// enough that nobody can make a collision.
const HASH_BYTES: usize = 16;

const LEASE: &str = "lease";

pub struct Layout {
    pub root: Path,
}

/// What an object in a tile's folder is.
pub enum Object {
    Part(FileName, u64),
    Tombstone(Attempt, TileSpec),
}

impl Layout {
    pub fn new(prefix: Path) -> Self {
        let root = prefix.join("faro");
        Self { root }
    }

    pub fn probe(&self, id: u64) -> Path {
        child(&self.root, &format!("probe-{id:016x}"))
    }

    pub fn app(&self, app: &AppId) -> Path {
        let hash = ring::digest::digest(&ring::digest::SHA256, app.as_str().as_bytes());
        let digits = hash.as_ref()[..HASH_BYTES]
            .iter()
            .map(|byte| format!("{byte:02x}"));
        child(&self.root, &digits.collect::<String>())
    }

    pub fn tile(&self, tile: &TileId) -> Path {
        let folder = shuffle(&self.app(&tile.app), tile.shuffle);
        folder.join(format!("{}-{}", tile.group, tile.range))
    }
}

fn child(folder: &Path, name: &str) -> Path {
    folder.clone().join(name)
}

pub fn lease(app_folder: &Path) -> Path {
    child(app_folder, LEASE)
}

pub fn shuffle(app_folder: &Path, shuffle: ShuffleId) -> Path {
    child(app_folder, &shuffle.0.to_string())
}

/// The first part has the file's own name.
pub fn part(folder: &Path, file: FileName, part: u64) -> Path {
    match part {
        0 => child(folder, &file.to_string()),
        _ => child(folder, &format!("{file}.{part}")),
    }
}

/// A tombstone's path. The name holds all of its content, so a listing is enough to apply it.
pub fn tombstone(tile_folder: &Path, attempt: Attempt, spec: TileSpec) -> Path {
    let (Attempt { map, id }, level) = (attempt, spec.level.code());
    let name = format!("removed-{map}-{id}-{level}-{}", spec.replicas);
    child(tile_folder, &name)
}

/// Accepts only the way that Faro writes a number.
fn number<T: FromStr + ToString>(text: &str) -> Option<T> {
    text.parse()
        .ok()
        .filter(|number: &T| number.to_string() == text)
}

fn is_hex(text: &str, digits: usize) -> bool {
    let is_digit = |digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f');
    text.len() == digits && text.bytes().all(is_digit)
}

pub fn is_app(folder: &Path) -> bool {
    folder
        .filename()
        .is_some_and(|name| is_hex(name, 2 * HASH_BYTES))
}

pub fn is_probe(path: &Path) -> bool {
    let id = path.filename().and_then(|name| name.strip_prefix("probe-"));
    id.is_some_and(|id| is_hex(id, 16))
}

pub fn parse_shuffle(folder: &Path) -> Option<ShuffleId> {
    number(folder.filename()?).map(ShuffleId)
}

/// The reverse of [`part`].
fn parse_part(name: &str) -> (&str, u64) {
    let split = name.rsplit_once('.');
    let later =
        split.and_then(|(file, part)| Some((file, number::<u32>(part).filter(|part| *part > 0)?)));
    later.map_or((name, 0), |(file, part)| (file, part.into()))
}

/// The group and range of an object under a shuffle's folder, and what it is.
pub fn parse_object(shuffle_folder: &Path, path: &Path) -> Option<((u32, u32), Object)> {
    let [tile, name] = &path.prefix_match(shuffle_folder)?.collect::<Vec<_>>()[..] else {
        return None;
    };
    Some((parse_tile(tile.as_ref())?, parse_name(name.as_ref())?))
}

fn parse_tile(name: &str) -> Option<(u32, u32)> {
    let (group, range) = name.split_once('-')?;
    Some((number(group)?, number(range)?))
}

fn parse_name(name: &str) -> Option<Object> {
    Some(match name.split('-').collect::<Vec<_>>()[..] {
        ["removed", map, id, level, replicas] => {
            let (map, id) = (number(map)?, number(id)?);
            let level = StorageLevel::from_code(number(level)?).ok()?;
            let spec = TileSpec::new(level, number(replicas)?).ok()?;
            Object::Tombstone(Attempt { map, id }, spec)
        }
        _ => {
            let (file, part) = parse_part(name);
            let is_segment =
                |file: &FileName| !file.damaged && matches!(file.role, Role::Data | Role::Index);
            Object::Part(FileName::parse(file).filter(is_segment)?, part)
        }
    })
}

pub fn is_tile(folder: &Path) -> bool {
    folder.filename().and_then(parse_tile).is_some()
}

/// Whether a `file://` store gives this name to one of Faro's objects while it is being written.
pub fn is_unfinished(name: &str) -> bool {
    name.rsplit_once('#').is_some_and(|(object, try_number)| {
        number::<u64>(try_number).is_some() && (object == LEASE || parse_name(object).is_some())
    })
}
