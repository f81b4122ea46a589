//! Writes a file to the bucket, part by part.
//!
//! Bulk data is sent as each part fills. A buffered file is held until its sync, and its first
//! part is sent last: so an index appears whole, and only when its writer says so.

use std::io;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use tokio::sync::Mutex;
use tokio::task::JoinSet;

use super::PART_BYTES;
use super::volume::Node;
use crate::{Access, IoBuffer, VolumeFile};

pub(super) struct Upload {
    node: Arc<Node>,
    access: Access,
    /// Of bulk data in memory, counting the one that is being filled.
    max_parts: usize,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    bytes: u64,
    /// Parts that have not been sent in full, by number, in rising order.
    held: Vec<(u64, Vec<Bytes>)>,
    sending: JoinSet<io::Result<()>>,
}

impl Progress {
    async fn wait_until_at_most(&mut self, parts: usize) -> io::Result<()> {
        while self.sending.len() > parts {
            if let Some(outcome) = self.sending.join_next().await {
                outcome??;
            }
        }
        Ok(())
    }
}

impl Upload {
    pub fn new(node: Arc<Node>, access: Access, max_parts: usize) -> Self {
        Self {
            node,
            access,
            max_parts,
            progress: Mutex::default(),
        }
    }

    fn send(&self, part: u64, pieces: Vec<Bytes>) -> impl Future<Output = io::Result<()>> + use<> {
        let (client, path) = (self.node.client().clone(), self.node.path(part));
        let mut state = self.node.state.lock();
        state.parts = state.parts.max(part + 1);
        async move { client.put(&path, pieces.into_iter().collect()).await }
    }
}

#[async_trait]
impl VolumeFile for Upload {
    async fn read_at(self: Arc<Self>, _: u64, _: IoBuffer) -> io::Result<(IoBuffer, usize)> {
        Err(io::Error::other("the file is open for writing only"))
    }

    async fn write_at(
        self: Arc<Self>,
        _: u64,
        mut buffer: IoBuffer,
    ) -> io::Result<(IoBuffer, usize)> {
        let progress = &mut *self.progress.lock().await;
        let (part, room) = (
            progress.bytes / PART_BYTES,
            PART_BYTES - progress.bytes % PART_BYTES,
        );
        let moved = buffer.remaining().min(room as usize);
        let mut piece = Vec::with_capacity(moved);
        for chunk in buffer.chunks_mut() {
            piece.extend_from_slice(&chunk[..chunk.len().min(moved - piece.len())]);
        }
        match progress.held.last_mut() {
            Some((last, pieces)) if *last == part => pieces.push(piece.into()),
            _ => progress.held.push((part, vec![piece.into()])),
        }
        progress.bytes += moved as u64;
        if self.access == Access::Aligned && moved as u64 == room {
            for (part, pieces) in progress.held.drain(..) {
                let host = &self.node.client().host;
                host.spawn_in(&mut progress.sending, self.send(part, pieces));
            }
            progress.wait_until_at_most(self.max_parts - 1).await?;
        }
        Ok((buffer, moved))
    }

    /// Ends the file, since objects cannot be appended to.
    async fn sync(self: Arc<Self>) -> io::Result<()> {
        let progress = &mut *self.progress.lock().await;
        for (part, pieces) in progress.held.drain(..).rev() {
            self.send(part, pieces).await?;
        }
        progress.wait_until_at_most(0).await?;
        self.node.state.lock().bytes = progress.bytes;
        Ok(())
    }
}
