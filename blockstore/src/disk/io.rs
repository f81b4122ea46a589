//! Whole reads and writes on a disk, each under the watch of its health.

use std::fmt::Display;
use std::io;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;

use super::health::Health;
use super::names::FileName;
use super::{Charge, Disk};
use crate::memory::Buffer;
use crate::volume::Backing;
use crate::{Access, DirVolume, IoBuffer, Volume, VolumeFile};

/// Writes a new file from front to back, one write behind its caller.
pub struct Appender {
    health: Arc<Health>,
    file: Arc<dyn VolumeFile>,
    bytes: u64,
    writing: Option<BoxFuture<'static, io::Result<()>>>,
}

impl Disk {
    pub(super) async fn call<T, F>(
        &self,
        operation: impl FnOnce(Arc<dyn Volume>) -> F,
    ) -> io::Result<T>
    where
        T: Send + 'static,
        F: Future<Output = io::Result<T>> + Send + 'static,
    {
        self.health.watch(operation(self.volume.clone())).await
    }

    pub async fn list(&self) -> io::Result<Vec<(String, u64)>> {
        self.call(|volume| async move { volume.list().await }).await
    }

    /// Fails as [missing](super::is_missing) if something has deleted the file or cut it short.
    pub async fn confirm(&self, name: FileName, bytes: u64) -> io::Result<()> {
        let Some(dir) = self.as_dir().map(DirVolume::share) else {
            return Ok(());
        };
        let confirming = async move { dir.confirm(name, bytes).await };
        self.health.watch(confirming).await
    }

    pub async fn sync_names(&self) -> io::Result<()> {
        self.call(|volume| async move { volume.sync().await }).await
    }

    pub async fn rename(&self, from: impl Display, to: impl Display) -> io::Result<()> {
        let (from, to) = (from.to_string(), to.to_string());
        self.call(|volume| async move { volume.rename(&from, &to).await })
            .await
    }

    pub async fn remove(&self, name: impl Display) -> io::Result<()> {
        let name = name.to_string();
        self.call(|volume| async move { volume.remove(&name).await })
            .await
    }

    pub async fn create(&self, name: impl Display, access: Access) -> io::Result<Appender> {
        let name = name.to_string();
        let creating = self.call(|volume| async move { volume.create(&name, access).await });
        Ok(Appender {
            file: creating.await?,
            health: self.health.clone(),
            bytes: 0,
            writing: None,
        })
    }

    /// Reads the start of a file, without keeping it open.
    pub async fn read_start(&self, name: impl Display, bytes: usize) -> io::Result<Vec<u8>> {
        let file = self.open(name.to_string(), Access::Buffered).await?;
        let reading = read_all(file, 0, Backing::Heap(vec![0; bytes]));
        into_heap(self.health.watch(reading).await?)
    }

    pub async fn read_bytes(
        &self,
        name: FileName,
        offset: u64,
        bytes: usize,
    ) -> io::Result<Vec<u8>> {
        let buffer = Backing::Heap(vec![0; bytes]);
        into_heap(
            self.read(name, Access::Buffered, offset, buffer, None)
                .await?,
        )
    }

    /// The read keeps `charge` for as long as it keeps the pages, even if the caller gives up.
    pub async fn read_pages(
        &self,
        name: FileName,
        offset: u64,
        pages: Buffer,
        charge: Option<Arc<Charge>>,
    ) -> io::Result<Buffer> {
        let buffer = Backing::Pages(pages);
        match self
            .read(name, Access::Aligned, offset, buffer, charge)
            .await?
        {
            Backing::Pages(pages) => Ok(pages),
            Backing::Heap(_) => Err(swapped_buffer()),
        }
    }

    async fn read(
        &self,
        name: FileName,
        access: Access,
        offset: u64,
        buffer: Backing,
        charge: Option<Arc<Charge>>,
    ) -> io::Result<Backing> {
        let _permit = self.readers.acquire().await.map_err(io::Error::other)?;
        let file = match self.files.get(&name) {
            Some(file) => file,
            None => {
                let file = self.open(name.to_string(), access).await?;
                self.files.insert(name, file.clone(), 1);
                file
            }
        };
        let reading = read_all(file, offset, buffer).inspect(|_| drop(charge));
        self.health.watch(reading).await
    }

    async fn open(&self, name: String, access: Access) -> io::Result<Arc<dyn VolumeFile>> {
        self.call(|volume| async move { volume.open(&name, access).await })
            .await
    }

    pub fn close(&self, name: FileName) {
        self.files.remove(&name);
    }
}

fn swapped_buffer() -> io::Error {
    io::Error::other("the volume gave back another buffer than it was given")
}

fn into_heap(backing: Backing) -> io::Result<Vec<u8>> {
    match backing {
        Backing::Heap(bytes) => Ok(bytes),
        Backing::Pages(_) => Err(swapped_buffer()),
    }
}

async fn read_all(
    file: Arc<dyn VolumeFile>,
    mut offset: u64,
    backing: Backing,
) -> io::Result<Backing> {
    let mut buffer = IoBuffer::new(backing);
    while buffer.remaining() > 0 {
        let moved;
        (buffer, moved) = file.clone().read_at(offset, buffer).await?;
        if moved == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        buffer.advance(moved);
        offset += moved as u64;
    }
    Ok(buffer.backing)
}

impl Appender {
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
        let writing = self.health.watch(async move {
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
        self.writing = Some(writing.boxed());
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
