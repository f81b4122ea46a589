//! One disk's copy of the journal.

use std::io;
use std::sync::Arc;

use bytes::Bytes;

use crate::error::{Error, ErrorKind, Result};
use crate::format::{FileName, MAX_JOURNAL_BYTES, Role};
use crate::io::disk::{Appender, Disk, is_missing};
use crate::io::volume::Access;

/// A file is replaced once it has grown by this much, and by twice its snapshot.
pub const GROWTH_BYTES: u64 = 8 << 20;

/// The largest snapshot. It is a quarter of what recovery reads, so that a file that has grown is
/// still read whole.
const MAX_SNAPSHOT_BYTES: u64 = MAX_JOURNAL_BYTES / 4;

pub enum Write {
    /// Batches that follow the last one in the file.
    Append(Bytes),
    /// A snapshot, for a new file of this name.
    Replace(FileName, Bytes),
}

pub struct Mirror {
    pub(super) disk: Arc<Disk>,
    /// The open file. It is present only while the file has missed no batch, and all of its batches
    /// are synced.
    file: Option<(FileName, Appender)>,
    replace_at_bytes: u64,
    /// The disk's journal files, which are deleted once there is a newer one.
    names: Vec<FileName>,
}

impl Mirror {
    /// `files` are the disk's journals with their sizes, oldest first.
    pub fn new(disk: Arc<Disk>, files: Vec<(FileName, u64)>) -> Self {
        *disk.journal.lock() = files.last().copied();
        Self {
            disk,
            file: None,
            replace_at_bytes: 0,
            names: files.into_iter().map(|(name, _)| name).collect(),
        }
    }

    pub fn needs_snapshot(&self) -> bool {
        let file = self.file.as_ref();
        file.is_none_or(|(_, file)| file.bytes() >= self.replace_at_bytes)
    }

    pub fn miss_batch(&mut self) {
        self.file = None;
    }

    pub async fn write(&mut self, write: Write) -> Result<()> {
        let written = match (write, self.file.take()) {
            (Write::Replace(_, snapshot), _) if snapshot.len() as u64 > MAX_SNAPSHOT_BYTES => {
                let message = "the journal is full of removals, until some app ends";
                return Err(Error::new(ErrorKind::Full, message));
            }
            (Write::Replace(name, snapshot), _) => self.replace(name, snapshot).await,
            (Write::Append(batches), Some(file)) => self.append(file, batches).await,
            (Write::Append(_), None) => Err(io::ErrorKind::NotFound.into()),
        };
        written.map_err(|error| {
            // A file that something has deleted says nothing about the disk.
            if !is_missing(&error) {
                self.disk.health.blame(&error);
            }
            let action = format!("write the journal in {:?}", self.disk.path());
            Error::io(action, &error)
        })
    }

    async fn append(
        &mut self,
        (name, mut file): (FileName, Appender),
        batches: Bytes,
    ) -> io::Result<()> {
        file.commit(batches.into()).await?;
        self.keep(name, file).await
    }

    async fn replace(&mut self, name: FileName, snapshot: Bytes) -> io::Result<()> {
        // The file gets its name only once it is whole. Otherwise a crash could leave what looks
        // like a damaged journal.
        let draft = Role::Partial.of(name.id);
        let writing = async {
            let mut file = self.disk.create(draft, Access::Buffered).await?;
            file.commit(snapshot.into()).await?;
            self.names.push(name);
            self.disk.rename(draft, name).await?;
            self.disk.sync_names().await.map(|()| file)
        };
        let file = writing
            .await
            .inspect_err(|_| self.disk.delete_later(draft))?;
        self.replace_at_bytes = 3 * file.bytes() + GROWTH_BYTES;
        self.keep(name, file).await?;
        self.names
            .drain(..self.names.len() - 1)
            .for_each(|old| self.disk.delete_later(old));
        Ok(())
    }

    /// Keeps a synced file for further batches, after making sure that the next start would find
    /// it.
    async fn keep(&mut self, name: FileName, file: Appender) -> io::Result<()> {
        self.disk.confirm(name, file.bytes()).await?;
        *self.disk.journal.lock() = Some((name, file.bytes()));
        self.file = Some((name, file));
        Ok(())
    }
}
