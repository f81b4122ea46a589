//! Where a new segment's files go, and the order of writes that commits them there.

use std::io;
use std::path::Path;

use super::source::Source;
use crate::error::{Error, Result};
use crate::format::Role;
use crate::io::bucket::Upload;
use crate::io::disk::{Appender, Placement};
use crate::io::volume::{Access, Backing};

pub enum Sink<'a> {
    Disk {
        data: Appender,
        index: Appender,
        draft: Draft<'a>,
    },
    /// The upload is only borrowed, so that its owner can discard it after a failure.
    Bucket(&'a mut Upload),
}

/// Deletes the files of a segment on a disk, unless the segment was committed.
pub struct Draft<'a> {
    placement: &'a Placement,
    id: u64,
    is_committed: bool,
}

impl<'a> Sink<'a> {
    /// Creates the files of segment `id`. The index has a temporary name until the commit.
    pub async fn on_disk(placement: &'a Placement, id: u64) -> Result<Self> {
        let draft = Draft {
            placement,
            id,
            is_committed: false,
        };
        let disk = &placement.disk;
        let data = disk.create(Role::Data.of(id), Access::Aligned);
        let index = disk.create(Role::Partial.of(id), Access::Buffered);
        let (data, index) = tokio::join!(data, index);
        let data = data.map_err(|error| draft.failure(error))?;
        let index = index.map_err(|error| draft.failure(error))?;
        Ok(Self::Disk { data, index, draft })
    }

    /// Appends to the data file or to the index.
    pub(super) async fn append(&mut self, role: Role, bytes: Backing) -> Result<()> {
        let appended = match self {
            Self::Disk { data, .. } if role == Role::Data => data.append(bytes).await,
            Self::Disk { index, .. } => index.append(bytes).await,
            Self::Bucket(upload) => upload.append(role, bytes).await,
        };
        appended.map_err(|error| self.failure(error))
    }

    /// Makes both files durable. On a disk, the commit is the renaming of the index after that.
    pub(super) async fn commit(&mut self, end_of_index: Vec<u8>) -> io::Result<Source> {
        match self {
            Self::Bucket(upload) => {
                upload.commit(Backing::Heap(end_of_index)).await?;
                Ok(Source::Bucket(upload.folder.clone()))
            }
            Self::Disk { data, index, draft } => {
                let (disk, id) = (&draft.placement.disk, draft.id);
                let synced = tokio::join!(data.sync(), index.commit(end_of_index));
                synced.0.and(synced.1)?;
                disk.rename(Role::Partial.of(id), Role::Index.of(id))
                    .await?;
                disk.sync_names().await?;
                disk.confirm(Role::Data.of(id), data.bytes()).await?;
                draft.is_committed = true;
                draft.placement.spend(data.bytes() + index.bytes());
                Ok(Source::Disk(disk.clone()))
            }
        }
    }

    pub(super) fn failure(&self, error: io::Error) -> Error {
        match self {
            Self::Disk { draft, .. } => draft.failure(error),
            Self::Bucket(upload) => cannot_write(&upload.folder.url, &error),
        }
    }
}

fn cannot_write(folder: &Path, error: &io::Error) -> Error {
    Error::io(format!("write a segment in {folder:?}"), error)
}

impl Draft<'_> {
    fn failure(&self, error: io::Error) -> Error {
        self.placement.disk.health.blame(&error);
        cannot_write(self.placement.disk.path(), &error)
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        if !self.is_committed {
            for role in [Role::Index, Role::Partial, Role::Data] {
                self.placement.disk.delete_later(role.of(self.id));
            }
        }
    }
}
