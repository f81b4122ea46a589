//! One tile's folder in the bucket, which holds its segments and its tombstones.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use faro_proto::{Attempt, TileId, TileSpec};
use object_store::PutPayload;
use object_store::path::Path;

use super::client::Client;
use super::errors::is_absent;
use super::layout::{self, PART_BYTES};
use crate::error::Result;
use crate::format::FileName;
use crate::io::allowance::Charge;
use crate::io::volume::{Backing, IoBuffer};

const NO_LEASE: &str = "the bucket is missing, or the app was purged from it";

pub struct TileFolder {
    pub(super) client: Arc<Client>,
    path: Path,
    /// The app's lease, which outlasts every object in this folder.
    lease: Path,
    /// What to call the folder in messages.
    pub url: PathBuf,
}

impl TileFolder {
    pub(super) fn new(client: Arc<Client>, tile: &TileId) -> Arc<Self> {
        let path = client.layout.tile(tile);
        Arc::new(Self {
            lease: layout::lease(&client.layout.app(&tile.app)),
            url: client.url(&path).into(),
            path,
            client,
        })
    }

    pub(super) fn part(&self, name: FileName, part: u64) -> Path {
        layout::part(&self.path, name, part)
    }

    pub async fn put_tombstone(&self, spec: TileSpec, attempt: Attempt) -> Result<()> {
        let path = layout::tombstone(&self.path, attempt, spec);
        let written = self.client.put(&path, PutPayload::new()).await;
        written.map_err(|error| self.client.failure("record a removal in", &error))
    }

    /// Fills `buffer` from a file. The read runs to its end even if the caller gives up, and keeps
    /// `charge` until then.
    pub async fn read(
        self: &Arc<Self>,
        name: FileName,
        offset: u64,
        buffer: Backing,
        charge: Option<Arc<Charge>>,
    ) -> io::Result<Backing> {
        let folder = self.clone();
        let reading = async move {
            let _charge = charge;
            match folder.read_parts(name, offset, buffer).await {
                // A missing bucket answers as a missing object does, and must not pass for damage.
                Err(error) if is_absent(&error) => match folder.client.size(&folder.lease).await? {
                    Some(_) => Err(error),
                    None => Err(io::Error::other(NO_LEASE)),
                },
                read => read,
            }
        };
        self.client.host.spawn_joined(reading).await?
    }

    /// Fills `buffer` with one request to each of the file's parts that it spans.
    pub(super) async fn read_parts(
        &self,
        name: FileName,
        mut offset: u64,
        buffer: Backing,
    ) -> io::Result<Backing> {
        let mut buffer = IoBuffer::new(buffer);
        while buffer.remaining() > 0 {
            let (path, start) = (self.part(name, offset / PART_BYTES), offset % PART_BYTES);
            let end = PART_BYTES.min(start + buffer.remaining() as u64);
            buffer = self.client.read(&path, start..end, buffer).await?;
            buffer.advance((end - start) as usize);
            offset += end - start;
        }
        Ok(buffer.backing)
    }
}
