//! The journal: removals, leases and small `DISK_ONLY` slices, mirrored on every disk.
//!
//! Records are queued under the catalog's lock, as the catalog changes. All that queue up during
//! one sync share the next. A disk that missed a batch starts a new file with a snapshot.

use std::io;
use std::sync::Arc;

use faro_proto::{TileId, TileSpec};
use futures::future::join_all;
use tokio::sync::oneshot;

use crate::catalog::Catalog;
use crate::disk::names::{FileName, Role};
use crate::disk::{Appender, Disk};
use crate::engine::Core;
use crate::error::{Error, ErrorKind, Result};
use crate::format::journal::{LoggedSlice, MAX_JOURNAL_BYTES, Record, Stamp, encode_batch};
use crate::slice::MemorySlice;
use crate::{Access, DiskState};

/// A file is replaced once it has grown by this much, and by twice its snapshot.
const GROWTH_BYTES: u64 = 8 << 20;

/// So that a file that has grown is still one that recovery reads whole.
const MAX_SNAPSHOT_BYTES: u64 = MAX_JOURNAL_BYTES / 4;

/// What waits to be written.
#[derive(Default)]
pub struct Outbox {
    records: Vec<u8>,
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

/// One disk's copy.
pub struct Mirror {
    disk: Arc<Disk>,
    /// Present only while it has every batch, and all are synced.
    file: Option<Appender>,
    replace_at_bytes: u64,
    /// To delete once there is a newer file.
    names: Vec<FileName>,
}

impl Mirror {
    pub fn new(disk: Arc<Disk>, names: Vec<FileName>) -> Self {
        Self {
            disk,
            file: None,
            replace_at_bytes: 0,
            names,
        }
    }

    fn needs_snapshot(&self) -> bool {
        self.file
            .as_ref()
            .is_none_or(|file| file.bytes() >= self.replace_at_bytes)
    }

    async fn write(&mut self, batch: &[u8], snapshot: &[u8], new_name: FileName) -> Result<()> {
        let needs_snapshot = self.needs_snapshot();
        if needs_snapshot && snapshot.len() as u64 > MAX_SNAPSHOT_BYTES {
            self.file = None;
            let message = "the journal is full of removals, until some app ends";
            return Err(Error::new(ErrorKind::Full, message));
        }
        let written = match self.file.take() {
            Some(mut file) if !needs_snapshot => file.commit(batch.to_vec()).await.map(|()| file),
            _ => self.replace(snapshot, new_name).await,
        };
        self.file = Some(written.map_err(|error| {
            self.disk.blame(&error);
            Error::io(
                format!("write the journal in {:?}", self.disk.path()),
                &error,
            )
        })?);
        Ok(())
    }

    async fn replace(&mut self, snapshot: &[u8], name: FileName) -> io::Result<Appender> {
        // Under its own name it would be taken for a damaged journal if a crash cut it short.
        let draft = Role::Partial.of(name.id);
        let writing = async {
            let mut file = self.disk.create(draft, Access::Buffered).await?;
            file.commit(snapshot.to_vec()).await?;
            self.names.push(name);
            self.disk.rename(draft, name).await?;
            self.disk.sync_names().await.map(|()| file)
        };
        let file = writing
            .await
            .inspect_err(|_| self.disk.delete_later(draft))?;
        self.names
            .drain(..self.names.len() - 1)
            .for_each(|old| self.disk.delete_later(old));
        self.replace_at_bytes = 3 * file.bytes() + GROWTH_BYTES;
        Ok(file)
    }
}

pub struct Journal {
    core: Arc<Core>,
    mirrors: Vec<Mirror>,
    stamp: Stamp,
    waiters: Vec<oneshot::Sender<Result<()>>>,
}

impl Journal {
    pub fn new(core: Arc<Core>, mirrors: Vec<Mirror>) -> Self {
        let stamp = Stamp {
            epoch: core.catalog.lock().tick(),
            batch: 0,
        };
        Self {
            core,
            mirrors,
            stamp,
            waiters: Vec::new(),
        }
    }

    pub async fn run(mut self) {
        loop {
            self.core.signals.journal.notified().await;
            let mut outcome = self.commit(|state| state != DiskState::Failing).await;
            if outcome.is_err() {
                // On full disks, the removal to be recorded is also what makes room for it.
                join_all(self.core.disks.iter().map(|disk| disk.sweep())).await;
                outcome = self.commit(|_| true).await;
            }
            for waiter in self.waiters.drain(..) {
                waiter.send(outcome.clone()).ok();
            }
        }
    }

    /// Writes the outbox to each disk in an `eligible` state. One success is enough.
    async fn commit(&mut self, eligible: impl Fn(DiskState) -> bool) -> Result<()> {
        let is_current = self.mirrors.iter().any(|mirror| mirror.file.is_some());
        let (chosen, passed_over): (Vec<_>, Vec<_>) = self.mirrors.iter_mut().partition(|mirror| {
            let state = mirror.disk.state();
            state != DiskState::Hung && eligible(state)
        });
        let (records, everything, new_name) = {
            let mut catalog = self.core.catalog.lock();
            let outbox = std::mem::take(&mut catalog.outbox);
            self.waiters.extend(outbox.waiters);
            if outbox.records.is_empty() && (is_current || self.waiters.is_empty()) {
                return Ok(());
            }
            let wanted = chosen.iter().any(|mirror| mirror.needs_snapshot());
            let everything = if wanted {
                snapshot(&catalog)
            } else {
                Vec::new()
            };
            (outbox.records, everything, Role::Journal.of(catalog.tick()))
        };
        passed_over
            .into_iter()
            .for_each(|mirror| mirror.file = None);
        self.stamp.batch += 1;
        let [batch, everything] =
            [records, everything].map(|records| encode_batch(self.stamp, &records));
        let writes = chosen
            .into_iter()
            .map(|mirror| mirror.write(&batch, &everything, new_name));
        let outcomes = join_all(writes).await.into_iter();
        outcomes
            .reduce(Result::or)
            .unwrap_or_else(|| Err(Error::no_disk()))
    }
}
