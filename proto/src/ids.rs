//! The names of things.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::Malformed;
use crate::limits::{MAX_NAME_BYTES, MAX_REPLICAS};

/// One run of one application. The id is arbitrary text, so it must never become a path.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct AppId(Arc<str>);

impl AppId {
    /// Accepts any text of 1 to 1,024 bytes.
    pub fn new(text: &str) -> Result<Self, Malformed> {
        if text.is_empty() || text.len() > MAX_NAME_BYTES {
            return Err(Malformed::new(format!(
                "an app id takes 1 to {MAX_NAME_BYTES} bytes, not {}",
                text.len()
            )));
        }
        Ok(Self(text.into()))
    }

    /// What comes before the first `/`, if there is one. Where a tenant has that name, the app is
    /// that tenant's.
    pub fn tenant(&self) -> Option<&str> {
        self.0.split_once('/').map(|(tenant, _)| tenant)
    }

    /// The id as it was given.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for AppId {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        Self::new(text)
    }
}

/// Quoted and escaped, so that an id cannot break a log line.
impl fmt::Display for AppId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.as_str())
    }
}

/// A shuffle's number within its app.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ShuffleId(pub u32);

impl ShuffleId {
    /// Reserved for the tiles that hold an app's named blocks.
    pub const NAMED_BLOCKS: Self = Self(u32::MAX);

    /// False for [`Self::NAMED_BLOCKS`], and for `i32::MAX`, which a Java driver uses to probe
    /// whether an outage has ended.
    #[doc(hidden)]
    pub fn holds_map_output(self) -> bool {
        self != Self::NAMED_BLOCKS && self.0 != i32::MAX.cast_unsigned()
    }
}

impl fmt::Display for ShuffleId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One try of one map task. Attempts order by map index, then by id.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Attempt {
    /// The map task's index within its stage.
    pub map: u32,
    /// Chosen by the engine: unique within the shuffle, and higher for later tries.
    pub id: u64,
}

impl fmt::Display for Attempt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "attempt {} of map {}", self.id, self.map)
    }
}

/// A block's place in its tile. Blocks are stored and delivered in this order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct BlockKey {
    /// The reduce partition.
    pub partition: u32,
    /// The attempt that wrote the block.
    pub attempt: Attempt,
    /// The run that holds it.
    pub run: u32,
}

/// One cell of a shuffle's plan.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TileId {
    /// The app that owns the shuffle.
    pub app: AppId,
    /// The shuffle.
    pub shuffle: ShuffleId,
    /// The map group.
    pub group: u32,
    /// The partition range.
    pub range: u32,
}

impl fmt::Display for TileId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "tile {}/{} of shuffle {} of app {}",
            self.group, self.range, self.shuffle, self.app
        )
    }
}

/// How a tile is kept. It is stored with the tile, so that repair needs no plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct TileSpec {
    /// When a slice counts as stored.
    pub level: StorageLevel,
    /// How many servers should hold each slice.
    pub replicas: u8,
}

impl TileSpec {
    /// Checks the replica count.
    pub fn new(level: StorageLevel, replicas: u32) -> Result<Self, Malformed> {
        match u8::try_from(replicas) {
            Ok(replicas @ 1..=MAX_REPLICAS) => Ok(Self { level, replicas }),
            _ => Err(Malformed::new(format!(
                "replicas must be 1 to {MAX_REPLICAS}, not {replicas}"
            ))),
        }
    }
}

/// When a server acknowledges a slice, and what it may do with it afterwards.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StorageLevel {
    /// Acknowledged in memory; written to disk on eviction and on a planned stop.
    #[default]
    MemoryAndDisk = 0,
    /// Acknowledged once synced to disk.
    DiskOnly = 1,
    /// Acknowledged in memory; eviction drops it, and it is then reported lost.
    MemoryOnly = 2,
}

impl StorageLevel {
    const ALL: [Self; 3] = [Self::MemoryAndDisk, Self::DiskOnly, Self::MemoryOnly];

    /// The number that stands for this level on the wire and on disk.
    pub fn code(self) -> u8 {
        self as u8
    }

    /// The reverse of [`Self::code`].
    pub fn from_code(code: u32) -> Result<Self, Malformed> {
        Self::ALL
            .into_iter()
            .find(|level| u32::from(level.code()) == code)
            .ok_or_else(|| Malformed::new(format!("storage level {code} is unknown")))
    }

    fn name(self) -> &'static str {
        match self {
            Self::MemoryAndDisk => "MEMORY_AND_DISK",
            Self::DiskOnly => "DISK_ONLY",
            Self::MemoryOnly => "MEMORY_ONLY",
        }
    }
}

impl FromStr for StorageLevel {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let wanted = text.trim().replace('-', "_");
        Self::ALL
            .into_iter()
            .find(|level| level.name().eq_ignore_ascii_case(&wanted))
            .ok_or_else(|| {
                Malformed::new(format!(
                    "{text:?} is not a storage level: use MEMORY_AND_DISK, DISK_ONLY or MEMORY_ONLY"
                ))
            })
    }
}

impl fmt::Display for StorageLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A server's identity. It lives with the server's data, so it outlasts an address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ServerId(pub u64);

impl FromStr for ServerId {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        match u64::from_str_radix(text, 16) {
            Ok(id) if text.len() == 16 => Ok(Self(id)),
            _ => Err(Malformed::new(format!(
                "{text:?} is not a server id: `faro status` lists them, as 16 hex digits"
            ))),
        }
    }
}

impl fmt::Display for ServerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}
