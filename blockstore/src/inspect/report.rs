//! What [`inspect`](crate::inspect) finds.

use std::fmt::{self, Display};

use faro_proto::{BlockKey, ServerId, TileId, TileSpec};

/// The state of one directory.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Inspection {
    /// The server that it belongs to, if `identity` is sound.
    pub server_id: Option<ServerId>,
    /// The version in which the id was written, even if that is newer than this build.
    pub format_version: Option<u16>,
    /// The state of the file that holds the id.
    pub identity: Condition,
    /// Oldest first.
    pub segments: Vec<SegmentReport>,
    /// Oldest first.
    pub journals: Vec<JournalReport>,
    /// How many entries are not Faro's.
    pub other_files: u64,
    /// The blocks that [`verify`](crate::verify) found damaged, up to 100 of each file.
    pub damaged_blocks: Vec<DamagedBlock>,
}

/// A block that fails its checksum.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct DamagedBlock {
    /// The name of the data file or the journal that holds it.
    pub file: String,
    /// Its tile.
    pub tile: TileId,
    /// Its place in the tile.
    pub key: BlockKey,
}

/// One segment of an [`Inspection`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SegmentReport {
    /// The name of its index file, or of its data file if it has no index.
    pub file: String,
    /// Its tile, if either file has a sound header.
    pub tile: Option<TileId>,
    /// How the tile is kept, if either file has a sound header.
    pub spec: Option<TileSpec>,
    /// How many slices its header counts.
    pub slices: u32,
    /// The size of its files.
    pub bytes: u64,
    /// Its state.
    pub condition: Condition,
}

/// One journal of an [`Inspection`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct JournalReport {
    /// Its file's name.
    pub file: String,
    /// Its file's size.
    pub bytes: u64,
    /// Its state.
    pub condition: Condition,
}

/// Whether a file is as it should be.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// Every check passed. Only [`verify`](crate::verify) checks blocks.
    Sound,
    /// A segment that is being written, or whose writing a crash cut short.
    Unfinished,
    /// A journal whose last batch is being written, or was cut short. Those before it are sound.
    Torn,
    /// It cannot be used, for this reason.
    Flawed(String),
}

pub fn flawed(cause: impl Display) -> Condition {
    Condition::Flawed(cause.to_string())
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Sound => "sound",
            Self::Unfinished => "unfinished",
            Self::Torn => "torn",
            Self::Flawed(flaw) => flaw,
        })
    }
}
