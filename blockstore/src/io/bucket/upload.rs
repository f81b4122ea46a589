//! Writes a segment's two files to the bucket, part by part.
//!
//! A part of the data is sent as soon as it is full. The index is held until the data is complete,
//! and its first part is sent last. So a segment appears whole or not at all.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use bytes::Bytes;
use object_store::path::Path;
use tokio::task::JoinSet;

use super::layout::PART_BYTES;
use super::tile_folder::TileFolder;
use crate::format::{FileName, Role};
use crate::io::volume::{Backing, IoBuffer};

/// An upload holds at most this many parts of data in memory, however large the budget is.
const MAX_PARTS: u64 = 8;

pub struct Upload {
    pub folder: Arc<TileFolder>,
    data: FileParts,
    index: FileParts,
    /// How many parts of data may be in memory, counting the one that is being filled.
    max_parts: usize,
    sending: JoinSet<io::Result<()>>,
}

struct FileParts {
    name: FileName,
    bytes: u64,
    /// The parts that have not been sent yet, each with its number, in rising order.
    held: Vec<(u64, Vec<Bytes>)>,
    /// The objects that may exist. A part whose request failed may have arrived all the same.
    sent: BTreeMap<u64, Path>,
}

impl FileParts {
    /// Copies from `buffer` up to the end of the current part, and says whether that is now full.
    fn fill(&mut self, buffer: &mut IoBuffer) -> bool {
        let (part, left) = (
            self.bytes / PART_BYTES,
            PART_BYTES - self.bytes % PART_BYTES,
        );
        let moved = buffer.remaining().min(left as usize);
        let mut piece = Vec::with_capacity(moved);
        for chunk in buffer.chunks_mut() {
            piece.extend_from_slice(&chunk[..chunk.len().min(moved - piece.len())]);
        }
        buffer.advance(moved);
        match self.held.last_mut() {
            Some((last, pieces)) if *last == part => pieces.push(piece.into()),
            _ => self.held.push((part, vec![piece.into()])),
        }
        self.bytes += moved as u64;
        moved as u64 == left
    }

    /// The request that sends the highest of the parts that are held.
    fn send_last(
        &mut self,
        folder: &TileFolder,
    ) -> Option<impl Future<Output = io::Result<()>> + use<>> {
        let (part, pieces) = self.held.pop()?;
        let (client, path) = (folder.client.clone(), folder.part(self.name, part));
        self.sent.insert(part, path.clone());
        Some(async move { client.put(&path, pieces.into_iter().collect()).await })
    }
}

impl Upload {
    /// It holds about `memory_bytes` of data in memory, but at least one part.
    pub fn new(folder: Arc<TileFolder>, id: u64, memory_bytes: u64) -> Self {
        let [data, index] = [Role::Data, Role::Index].map(|role| FileParts {
            name: role.of(id),
            bytes: 0,
            held: Vec::new(),
            sent: BTreeMap::new(),
        });
        Self {
            folder,
            data,
            index,
            max_parts: (memory_bytes / PART_BYTES).clamp(1, MAX_PARTS) as usize,
            sending: JoinSet::new(),
        }
    }

    pub async fn append(&mut self, role: Role, backing: Backing) -> io::Result<()> {
        let mut buffer = IoBuffer::new(backing);
        while buffer.remaining() > 0 {
            if role == Role::Index {
                self.index.fill(&mut buffer);
            } else if self.data.fill(&mut buffer)
                && let Some(request) = self.data.send_last(&self.folder)
            {
                self.folder.client.host.spawn_in(&mut self.sending, request);
                self.wait_until_sending(self.max_parts - 1).await?;
            }
        }
        Ok(())
    }

    async fn wait_until_sending(&mut self, at_most: usize) -> io::Result<()> {
        while self.sending.len() > at_most
            && let Some(outcome) = self.sending.join_next().await
        {
            outcome??;
        }
        Ok(())
    }

    /// Sends the rest of the data, and once all of it has arrived, the index.
    pub async fn commit(&mut self, end_of_index: Backing) -> io::Result<()> {
        if let Some(request) = self.data.send_last(&self.folder) {
            request.await?;
        }
        self.wait_until_sending(0).await?;
        self.append(Role::Index, end_of_index).await?;
        while let Some(request) = self.index.send_last(&self.folder) {
            request.await?;
        }
        Ok(())
    }

    /// Deletes an upload that failed or is no longer wanted. It stops at the first failure, so the
    /// data stays for as long as the index may exist.
    pub async fn discard(self) {
        drop((self.sending, self.data.held, self.index.held));
        for mut first in [self.index.sent, self.data.sent] {
            // Without its first part a file does not exist, so that goes before the others.
            let later = first.split_off(&1);
            for paths in [first, later].map(|parts| parts.into_values().collect()) {
                if let Err(error) = self.folder.client.delete(paths).await {
                    return tracing::warn!(%error, "an unwanted upload is left to a purge");
                }
            }
        }
    }
}
