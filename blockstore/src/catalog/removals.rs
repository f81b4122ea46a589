//! The one rule that says whether an attempt has been removed.

use std::borrow::Cow;
use std::collections::BTreeSet;

use faro_proto::{Attempt, TileId};

use crate::error::{Error, ErrorKind};

/// What has been removed of a tile.
pub struct Removals<'a> {
    /// The shuffle's removal mark, which covers every attempt with an id up to it.
    pub mark: Option<u64>,
    pub tombstones: Cow<'a, BTreeSet<Attempt>>,
}

impl Removals<'_> {
    pub fn cover(&self, attempt: Attempt) -> bool {
        Some(attempt.id) <= self.mark || self.tombstones.contains(&attempt)
    }

    /// A copy that can be used after the catalog's lock is released.
    pub fn into_owned(self) -> Removals<'static> {
        let (mark, tombstones) = (self.mark, Cow::Owned(self.tombstones.into_owned()));
        Removals { mark, tombstones }
    }
}

/// The error for a put or a read of an attempt that has been removed.
pub fn removed(tile: &TileId, attempt: Attempt) -> Error {
    let message = format!("{attempt} in {tile} was removed");
    Error::new(ErrorKind::Removed, message)
}
