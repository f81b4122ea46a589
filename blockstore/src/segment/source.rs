//! Where a segment's files are.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use crate::format::FileName;
use crate::io::allowance::{BUCKET_NUMBER, Charge};
use crate::io::bucket::TileFolder;
use crate::io::disk::Disk;
use crate::io::volume::Backing;

pub enum Source {
    Disk(Arc<Disk>),
    Bucket(Arc<TileFolder>),
}

impl Source {
    pub fn disk(&self) -> Option<&Arc<Disk>> {
        match self {
            Self::Disk(disk) => Some(disk),
            Self::Bucket(_) => None,
        }
    }

    /// The number of the allowance that its reads are charged to.
    pub fn number(&self) -> usize {
        self.disk().map_or(BUCKET_NUMBER, |disk| disk.number)
    }

    /// Fills `buffer` from one of its files.
    pub async fn read(
        &self,
        name: FileName,
        offset: u64,
        buffer: Backing,
        charge: Option<Arc<Charge>>,
    ) -> io::Result<Backing> {
        match self {
            Self::Disk(disk) => disk.read(name, offset, buffer, charge).await,
            Self::Bucket(folder) => folder.read(name, offset, buffer, charge).await,
        }
    }

    /// What to call one of its files in a message.
    pub fn path_of(&self, name: FileName) -> PathBuf {
        match self {
            Self::Disk(disk) => disk.path().join(name.to_string()),
            Self::Bucket(folder) => folder.url.join(name.to_string()),
        }
    }
}
