//! Lists what a disk holds at a start.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::format::{FileName, Flaw, IDENTITY, Role};
use crate::io::disk::Disk;

/// The store's files on one disk, with their sizes.
pub struct Inventory {
    pub disk: Arc<Disk>,
    pub files: BTreeMap<FileName, u64>,
    pub identity_bytes: Option<u64>,
}

impl Inventory {
    pub async fn take(disk: Arc<Disk>) -> Result<Self> {
        let unusable = |error| Error::io(format!("read directory {:?}", disk.path()), &error);
        // A killed process may have renamed a file and not synced that. Nothing may be promised
        // on the strength of a name that a power cut would take back.
        disk.sync_names().await.map_err(unusable)?;
        disk.measure().await.map_err(unusable)?;
        let listed = disk.list().await.map_err(unusable)?;
        let parse = |(name, bytes): &(String, u64)| Some((FileName::parse(name)?, *bytes));
        let identity = listed.iter().find(|(name, _)| name == IDENTITY);
        Ok(Self {
            files: listed.iter().filter_map(parse).collect(),
            identity_bytes: identity.map(|(_, bytes)| *bytes),
            disk,
        })
    }

    /// The journals that have not been set aside, oldest first.
    pub fn journals(&self) -> impl Iterator<Item = (FileName, u64)> {
        let files = self.files.iter().map(|(name, bytes)| (*name, *bytes));
        files.filter(|(name, _)| name.role == Role::Journal && !name.damaged)
    }

    /// Tells damage, which recovery gets past, from a newer format, which stops it.
    pub fn screen<T>(&self, file: impl Display, parsed: Result<T, Flaw>) -> Result<Option<T>> {
        let path = self.disk.path().join(file.to_string());
        match parsed {
            Ok(value) => Ok(Some(value)),
            Err(flaw @ Flaw::Newer(_)) => {
                Err(Error::invalid(format!("cannot use {path:?}: {flaw}")))
            }
            Err(flaw) => {
                tracing::warn!(?path, %flaw, "a file is damaged");
                Ok(None)
            }
        }
    }
}
