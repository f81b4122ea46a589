//! The journal: removals, leases and small `DISK_ONLY` slices, mirrored on every disk.
//!
//! Records are queued under the catalog's lock, as the catalog changes. All that queue up during
//! one sync share the next. A disk that lags gets the batches later, and one that has missed a batch
//! starts a new file with a snapshot.

mod mirror;
mod writer;

use faro_proto::{TileId, TileSpec};
pub use mirror::Mirror;
use tokio::sync::oneshot;
pub use writer::Journal;

use crate::catalog::Catalog;
use crate::error::{Error, Result};
use crate::format::journal::{LoggedSlice, Record};
use crate::slice::MemorySlice;

/// What waits to be written.
#[derive(Default)]
pub struct Outbox {
    records: Vec<u8>,
    wants_rewrite: bool,
    waiters: Vec<oneshot::Sender<Result<()>>>,
}

/// Tells when something has become durable.
pub struct Receipt(pub oneshot::Receiver<Result<()>>);

impl Receipt {
    pub async fn wait(self) -> Result<()> {
        self.0.await.unwrap_or_else(|_| Err(Error::closed()))
    }
}

impl Outbox {
    pub fn records(&mut self) -> &mut Vec<u8> {
        &mut self.records
    }

    /// Covers every record so far, including those of batches that failed.
    pub fn receipt(&mut self) -> Receipt {
        let (reply, answer) = oneshot::channel();
        self.waiters.push(reply);
        Receipt(answer)
    }

    /// Has every disk start a new file.
    pub fn rewrite(&mut self) -> Receipt {
        self.wants_rewrite = true;
        self.receipt()
    }

    pub fn is_awaited(&self) -> bool {
        !self.waiters.is_empty()
    }
}

pub fn slice_record(tile: &TileId, spec: TileSpec, slice: &MemorySlice, out: &mut Vec<u8>) {
    let (tile, info, index, data) = (tile.clone(), slice.info, slice.index(), &slice.to_vec());
    Record::Slice(LoggedSlice {
        tile,
        spec,
        info,
        index,
        data,
    })
    .encode(out);
}

fn snapshot(catalog: &Catalog) -> Vec<u8> {
    let mut out = Vec::new();
    catalog.apps.snapshot(&mut out);
    for (id, tile) in catalog.tiles() {
        for &attempt in &tile.tombstones {
            Record::RemoveAttempt {
                tile: id.clone(),
                spec: tile.spec,
                attempt,
            }
            .encode(&mut out);
        }
        for held in tile.memory().values().filter(|held| held.logged) {
            slice_record(id, tile.spec, &held.slice, &mut out);
        }
    }
    out
}
