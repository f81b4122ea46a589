//! One tile's folder in the bucket, with as much of a [`Volume`] as segments need.
//!
//! It remembers the files that it has written or been told of, so opening and creating
//! take no request. That holds up because no two servers ever write a file of the same name.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::{fmt, io};

use async_trait::async_trait;
use object_store::path::Path;
use parking_lot::Mutex;

use super::errors::is_absent;
use super::upload::Upload;
use super::{Client, PART_BYTES, layout};
use crate::{Access, IoBuffer, Space, Volume, VolumeFile};

/// A bucket has no size.
const ROOM_BYTES: u64 = 1 << 50;

pub struct BucketVolume {
    folder: Arc<Folder>,
    url: PathBuf,
    upload_parts: usize,
    files: Mutex<BTreeMap<String, Arc<Node>>>,
}

struct Folder {
    client: Arc<Client>,
    path: Path,
    /// An object that outlasts all files here. While it is missing too, so may the bucket be.
    witness: Path,
}

/// A file.
pub(super) struct Node {
    folder: Arc<Folder>,
    name: String,
    pub state: Mutex<NodeState>,
}

pub(super) struct NodeState {
    /// What can be read.
    pub bytes: u64,
    /// How many parts may exist. One whose upload failed may have arrived all the same.
    pub parts: u64,
}

impl BucketVolume {
    /// An upload holds up to `upload_parts` parts in memory.
    pub(super) fn new(client: Arc<Client>, path: Path, witness: Path, upload_parts: usize) -> Self {
        Self {
            url: client.url(&path).into(),
            folder: Arc::new(Folder {
                client,
                path,
                witness,
            }),
            upload_parts,
            files: Mutex::default(),
        }
    }

    /// Takes it that a file of this size exists, unless one of that name is known.
    pub(super) fn assume(&self, name: &str, bytes: u64) {
        self.node_or_new(name, bytes, bytes.div_ceil(PART_BYTES).max(1));
    }

    fn node_or_new(&self, name: &str, bytes: u64, parts: u64) -> Arc<Node> {
        let mut files = self.files.lock();
        let node = files.entry(name.to_owned()).or_insert_with(|| {
            Arc::new(Node {
                folder: self.folder.clone(),
                name: name.to_owned(),
                state: Mutex::new(NodeState { bytes, parts }),
            })
        });
        node.clone()
    }

    fn node(&self, name: &str) -> io::Result<Arc<Node>> {
        let node = self.files.lock().get(name).cloned();
        node.ok_or_else(|| io::ErrorKind::NotFound.into())
    }

    fn parts_of(&self, name: &str) -> u64 {
        self.node(name).map_or(0, |node| node.state.lock().parts)
    }

    /// The first part goes first, since without it there is no file.
    async fn delete_parts(&self, name: &str, parts: std::ops::Range<u64>) -> io::Result<()> {
        let Folder { client, path, .. } = &*self.folder;
        let mut paths: Vec<_> = parts.map(|part| layout::part(path, name, part)).collect();
        let later = paths.split_off(paths.len().min(1));
        client.delete(paths).await?;
        client.delete(later).await
    }
}

#[async_trait]
impl Volume for BucketVolume {
    fn path(&self) -> &std::path::Path {
        &self.url
    }

    fn engine(&self) -> String {
        "object store".into()
    }

    async fn list(&self) -> io::Result<Vec<(String, u64)>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    async fn create(&self, name: &str, access: Access) -> io::Result<Arc<dyn VolumeFile>> {
        self.delete_parts(name, 0..self.parts_of(name)).await?;
        self.files.lock().remove(name);
        let node = self.node_or_new(name, 0, 0);
        Ok(Arc::new(Upload::new(node, access, self.upload_parts)))
    }

    async fn open(&self, name: &str, _: Access) -> io::Result<Arc<dyn VolumeFile>> {
        Ok(self.node(name)?)
    }

    async fn rename(&self, _: &str, _: &str) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    async fn remove(&self, name: &str) -> io::Result<()> {
        let parts = self.node(name)?.state.lock().parts;
        self.delete_parts(name, 0..parts).await?;
        self.files.lock().remove(name);
        Ok(())
    }

    /// An object and its name are durable once its write is answered.
    async fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    async fn space(&self) -> io::Result<Space> {
        Ok(Space {
            free_bytes: ROOM_BYTES,
            total_bytes: ROOM_BYTES,
        })
    }
}

impl fmt::Debug for BucketVolume {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BucketVolume({:?})", self.url)
    }
}

impl Node {
    pub fn client(&self) -> &Arc<Client> {
        &self.folder.client
    }

    pub fn path(&self, part: u64) -> Path {
        layout::part(&self.folder.path, &self.name, part)
    }

    /// A missing bucket gives the same answer as a missing object, and must not pass for damage.
    async fn explain(&self, error: io::Error) -> io::Error {
        if !is_absent(&error) {
            return error;
        }
        match self.client().size(&self.folder.witness).await {
            Ok(Some(_)) => error,
            Ok(None) => io::Error::other("the bucket is missing, or the app was purged from it"),
            Err(error) => error,
        }
    }
}

#[async_trait]
impl VolumeFile for Node {
    async fn read_at(
        self: Arc<Self>,
        offset: u64,
        buffer: IoBuffer,
    ) -> io::Result<(IoBuffer, usize)> {
        let (part, start) = (offset / PART_BYTES, offset % PART_BYTES);
        let left = self.state.lock().bytes.saturating_sub(offset);
        let bytes = left.min(PART_BYTES - start).min(buffer.remaining() as u64);
        if bytes == 0 {
            return Ok((buffer, 0));
        }
        match self
            .client()
            .read(&self.path(part), start..start + bytes, buffer)
            .await
        {
            Ok(buffer) => Ok((buffer, bytes as usize)),
            Err(error) => Err(self.explain(error).await),
        }
    }

    async fn write_at(self: Arc<Self>, _: u64, _: IoBuffer) -> io::Result<(IoBuffer, usize)> {
        Err(io::Error::other("the file is open for reading only"))
    }

    async fn sync(self: Arc<Self>) -> io::Result<()> {
        Ok(())
    }
}
