//! What a reader asks for, and what it gets.

use std::ops::Range;

use bytes::Bytes;
use faro_proto::limits::MAX_BODY_BYTES;
use faro_proto::{Attempt, BlockKey, SliceInfo, TileId};

/// Asks for one [`Page`] of a tile's blocks.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ReadRequest {
    /// The tile.
    pub tile: TileId,
    /// The attempts whose blocks are wanted, sorted.
    pub attempts: Vec<Attempt>,
    /// The lowest key wanted.
    pub from: BlockKey,
    /// The first partition that is not wanted.
    pub end_partition: u32,
    /// The most data wanted. A page holds at least one block whatever this says.
    pub max_bytes: usize,
    /// Whether the page is to have [`fingerprints`](Page::fingerprints).
    #[doc(hidden)]
    pub with_fingerprints: bool,
}

impl ReadRequest {
    /// Asks for the first page of these attempts' blocks, of up to 8 MiB.
    pub fn new(tile: TileId, attempts: Vec<Attempt>, partitions: Range<u32>) -> Self {
        Self {
            tile,
            attempts,
            from: BlockKey {
                partition: partitions.start,
                ..BlockKey::default()
            },
            end_partition: partitions.end,
            max_bytes: MAX_BODY_BYTES,
            with_fingerprints: false,
        }
    }
}

/// Blocks in key order, each once, with none left out between the request's start and the last.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Page {
    /// Each block's key and size.
    pub blocks: Vec<(BlockKey, u32)>,
    /// For each block, the fingerprint of the slice that it comes from, if the request asked.
    #[doc(hidden)]
    pub fingerprints: Vec<u64>,
    /// The blocks, concatenated and cut anywhere. Each piece holds its memory until it is dropped.
    pub data: Vec<Bytes>,
    /// Whether more blocks follow. A small budget may end a page well before `max_bytes`.
    pub more: bool,
}

/// Part of a tile's list of slices.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Listing {
    /// The slices, by name.
    pub slices: Vec<SliceInfo>,
    /// The attempts with a tombstone, in the span of maps that was asked for. If there are
    /// `more` slices, the span ends at the map of the next one.
    pub removed: Vec<Attempt>,
    /// Whether more slices follow.
    pub more: bool,
}
