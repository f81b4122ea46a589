//! The records that wait for the journal. They are queued under the catalog's lock as the catalog
//! changes, so the journal has the changes in the order in which they were made.

use faro_proto::{TileId, TileSpec};
use tokio::sync::oneshot;

use crate::error::{Error, Result};
use crate::format::{JournaledSlice, Record};
use crate::memory::MemorySlice;

/// What waits to be written.
#[derive(Default)]
pub struct Outbox {
    pub records: Vec<u8>,
    pub wants_rewrite: bool,
    pub waiters: Vec<oneshot::Sender<Result<()>>>,
}

/// Tells when something has become durable.
pub struct Receipt(pub oneshot::Receiver<Result<()>>);

impl Receipt {
    pub async fn wait(self) -> Result<()> {
        self.0.await.unwrap_or_else(|_| Err(Error::closed()))
    }
}

impl Outbox {
    /// A receipt for every record so far, including those of batches that failed.
    pub fn receipt(&mut self) -> Receipt {
        let (reply, answer) = oneshot::channel();
        self.waiters.push(reply);
        Receipt(answer)
    }

    /// Asks for a new journal file, which begins with a snapshot, on every disk.
    pub fn rewrite(&mut self) -> Receipt {
        self.wants_rewrite = true;
        self.receipt()
    }
}

/// Appends the journal's record of a slice to `out`.
pub fn slice_record(tile: &TileId, spec: TileSpec, slice: &MemorySlice, out: &mut Vec<u8>) {
    let (tile, info, index, data) = (tile.clone(), slice.info, slice.index(), &slice.to_vec());
    let slice = JournaledSlice {
        tile,
        spec,
        info,
        index,
        data,
    };
    Record::Slice(slice).encode(out);
}
