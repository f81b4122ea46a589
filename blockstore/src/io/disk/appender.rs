//! Writes a new file on a disk.

use std::io;
use std::sync::Arc;

use futures::future::BoxFuture;

use super::health::Health;
use crate::io::volume::{Backing, IoBuffer, VolumeFile};

/// Writes a new file from front to back, one write behind its caller.
pub struct Appender {
    health: Arc<Health>,
    file: Arc<dyn VolumeFile>,
    bytes: u64,
    writing: Option<BoxFuture<'static, io::Result<()>>>,
}

impl Appender {
    pub fn new(file: Arc<dyn VolumeFile>, health: Arc<Health>) -> Self {
        Self {
            health,
            file,
            bytes: 0,
            writing: None,
        }
    }

    /// The file's size once all writes have ended.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Waits for the previous write, and starts this one.
    pub async fn append(&mut self, backing: Backing) -> io::Result<()> {
        self.drain().await?;
        let (file, mut offset) = (self.file.clone(), self.bytes);
        let mut buffer = IoBuffer::new(backing);
        self.bytes += buffer.remaining() as u64;
        let writing = self.health.start(async move {
            while buffer.remaining() > 0 {
                let moved;
                (buffer, moved) = file.clone().write_at(offset, buffer).await?;
                if moved == 0 {
                    return Err(io::ErrorKind::WriteZero.into());
                }
                buffer.advance(moved);
                offset += moved as u64;
            }
            Ok(())
        });
        self.writing = Some(writing);
        Ok(())
    }

    async fn drain(&mut self) -> io::Result<()> {
        match self.writing.take() {
            Some(writing) => writing.await,
            None => Ok(()),
        }
    }

    pub async fn sync(&mut self) -> io::Result<()> {
        self.drain().await?;
        self.health.watch(self.file.clone().sync()).await
    }

    /// Appends `bytes` and syncs.
    pub async fn commit(&mut self, bytes: Vec<u8>) -> io::Result<()> {
        self.append(Backing::Heap(bytes)).await?;
        self.sync().await
    }
}
