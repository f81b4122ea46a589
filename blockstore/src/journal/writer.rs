//! Hands each batch to all disks, and answers without waiting for one that lags.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use super::mirror::{GROWTH_BYTES, Mirror, Write};
use super::snapshot::Snapshot;
use crate::catalog::SharedCatalog;
use crate::error::{Error, Result};
use crate::format::{Role, Stamp, encode_batch};
use crate::io::disk::{Disk, DiskState};

/// How long the other disks get once one has a batch, so that as a rule all have it.
const GRACE: Duration = Duration::from_millis(100);

/// A file is replaced once three quarters of its snapshot's slices have been removed or evicted,
/// if those took more than this.
const RECLAIM_BYTES: usize = 1 << 20;

pub struct JournalWriter {
    catalog: Arc<SharedCatalog>,
    targets: Vec<Target>,
    writes: FuturesUnordered<BoxFuture<'static, Written>>,
    stamp: Stamp,
    /// Whether some disk has the batch of `stamp`.
    is_durable: bool,
    /// The memory that the slices of the last snapshot took.
    snapshot_slice_bytes: usize,
    waiters: Vec<oneshot::Sender<Result<()>>>,
}

struct Target {
    disk: Arc<Disk>,
    /// The disk's copy. It is absent during a write, which owns it.
    mirror: Option<Mirror>,
    /// The batches that have come during that write, or `None` if it has missed one.
    backlog: Option<Vec<u8>>,
}

struct Written {
    target: usize,
    mirror: Mirror,
    /// The stamp of the last batch in the write.
    stamp: Stamp,
    outcome: Result<()>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Effort {
    Usual,
    /// After the usual effort has failed, this tries failing and full disks too, and waits for
    /// those that lag.
    LastResort,
}

impl Target {
    fn needs_snapshot(&self) -> bool {
        self.mirror.as_ref().is_some_and(Mirror::needs_snapshot)
    }

    /// Whether it gets the next batch, if a snapshot would have about `slice_bytes` of slices.
    fn is_eligible(&self, effort: Effort, slice_bytes: usize) -> bool {
        // Otherwise each change would pay for a snapshot that cannot be written.
        let lacks_room = self.needs_snapshot() && self.disk.free_bytes() < slice_bytes as u64;
        match self.disk.state() {
            DiskState::Hung => false,
            state if state == DiskState::Failing || lacks_room => effort == Effort::LastResort,
            _ => true,
        }
    }

    fn miss_batch(&mut self) {
        self.backlog = None;
        self.mirror.iter_mut().for_each(Mirror::miss_batch);
    }

    fn add_to_backlog(&mut self, batch: &[u8]) {
        match &mut self.backlog {
            Some(backlog) if (backlog.len() as u64) < GROWTH_BYTES => backlog.extend(batch),
            _ => self.miss_batch(),
        }
    }
}

impl JournalWriter {
    pub fn new(catalog: Arc<SharedCatalog>, mirrors: Vec<Mirror>) -> Self {
        let epoch = catalog.lock().tick();
        catalog.lock().durable_tick = epoch;
        let targets = mirrors.into_iter().map(|mirror| Target {
            disk: mirror.disk.clone(),
            mirror: Some(mirror),
            backlog: None,
        });
        Self {
            catalog,
            targets: targets.collect(),
            writes: FuturesUnordered::new(),
            stamp: Stamp { epoch, batch: 0 },
            is_durable: false,
            snapshot_slice_bytes: 0,
            waiters: Vec::new(),
        }
    }

    pub async fn run(mut self) {
        let catalog = self.catalog.clone();
        loop {
            tokio::select! {
                biased;
                Some(written) = self.writes.next() => drop(self.settle(written)),
                () = catalog.signals.journal.notified() => {
                    let mut outcome = self.commit(Effort::Usual).await;
                    if outcome.is_err() {
                        outcome = self.commit(Effort::LastResort).await;
                    }
                    for waiter in self.waiters.drain(..) {
                        waiter.send(outcome.clone()).ok();
                    }
                }
            }
        }
    }

    /// Writes the outbox as one batch. It succeeds if any disk has the batch.
    async fn commit(&mut self, effort: Effort) -> Result<()> {
        let Some((tick, writing)) = self.send_outbox(effort) else {
            return Ok(());
        };
        let outcome = self.await_batch(writing, effort).await;
        self.is_durable = outcome.is_ok();
        outcome.map(|()| self.catalog.lock().durable_tick = tick)
    }

    /// Returns the tick at which the batch was made, and the targets that have begun to write it.
    /// Gives nothing if no batch is needed.
    fn send_outbox(&mut self, effort: Effort) -> Option<(u64, BTreeSet<usize>)> {
        let mut catalog = self.catalog.lock();
        let outbox = std::mem::take(&mut catalog.outbox);
        self.waiters.extend(outbox.waiters);
        let slice_bytes = catalog.totals.journaled_bytes();
        let is_wasteful = self.snapshot_slice_bytes > RECLAIM_BYTES.max(4 * slice_bytes);
        if outbox.wants_rewrite || is_wasteful {
            self.snapshot_slice_bytes = slice_bytes;
            self.targets.iter_mut().for_each(Target::miss_batch);
            self.is_durable = false;
        }
        if outbox.records.is_empty() && (self.is_durable || self.waiters.is_empty()) {
            return None;
        }
        let is_eligible = |target: &Target| target.is_eligible(effort, slice_bytes);
        let eligible: Vec<_> = self.targets.iter().map(is_eligible).collect();
        let mut snapshot = Snapshot::default();
        if (self.targets.iter().zip(&eligible))
            .any(|(target, is_eligible)| *is_eligible && target.needs_snapshot())
        {
            snapshot = Snapshot::of(&catalog);
            self.snapshot_slice_bytes = slice_bytes;
        }
        let tick = catalog.tick();
        drop(catalog);

        let [batch, everything] = self.encode(&outbox.records, snapshot);
        let mut writing = BTreeSet::new();
        for (position, is_eligible) in eligible.into_iter().enumerate() {
            let target = &mut self.targets[position];
            if !is_eligible {
                target.miss_batch();
            } else if let Some(mirror) = target.mirror.take() {
                let write = match mirror.needs_snapshot() {
                    true => Write::Replace(Role::Journal.of(tick), everything.clone()),
                    false => Write::Append(batch.clone()),
                };
                self.start(position, mirror, write, effort);
                writing.insert(position);
            } else {
                target.add_to_backlog(&batch);
            }
        }
        Some((tick, writing))
    }

    /// Gives what follows in an open file, and what begins a new one. Both end with the same stamp.
    fn encode(&mut self, records: &[u8], snapshot: Snapshot) -> [Bytes; 2] {
        self.stamp.batch += 1;
        let mut appended = encode_batch(self.stamp, records);
        let mut new_file = encode_batch(self.stamp, &snapshot.first);
        if !snapshot.kept_by_stop.is_empty() {
            // A whole batch after them shows that damage to them is no torn write.
            for records in [&snapshot.kept_by_stop[..], &[]] {
                self.stamp.batch += 1;
                appended.extend(encode_batch(self.stamp, &[]));
                new_file.extend(encode_batch(self.stamp, records));
            }
        }
        [appended.into(), new_file.into()]
    }

    async fn await_batch(&mut self, mut writing: BTreeSet<usize>, effort: Effort) -> Result<()> {
        let mut outcome = Err(Error::no_disk());
        while outcome.is_err()
            && (!writing.is_empty() || effort == Effort::LastResort)
            && let Some(written) = self.writes.next().await
        {
            writing.remove(&written.target);
            let has_batch = written.stamp == self.stamp;
            let result = self.settle(written);
            if has_batch {
                outcome = result;
            }
        }
        let deadline = Instant::now() + GRACE;
        while !writing.is_empty()
            && let Ok(Some(written)) = timeout_at(deadline, self.writes.next()).await
        {
            writing.remove(&written.target);
            self.settle(written).ok();
        }
        outcome
    }

    fn start(&mut self, target: usize, mut mirror: Mirror, write: Write, effort: Effort) {
        self.targets[target].backlog = Some(Vec::new());
        let stamp = self.stamp;
        let writing = async move {
            if effort == Effort::LastResort {
                // On a full disk, deleting the removed files first makes room for the record of
                // their removal.
                mirror.disk.sweep().await;
            }
            let outcome = mirror.write(write).await;
            Written {
                target,
                mirror,
                stamp,
                outcome,
            }
        };
        self.writes.push(writing.boxed());
    }

    /// Takes a mirror back from its write, and lets it catch up if it lags.
    fn settle(&mut self, written: Written) -> Result<()> {
        let (target, mut mirror) = (written.target, written.mirror);
        match self.targets[target].backlog.take() {
            Some(backlog) if backlog.is_empty() => self.targets[target].mirror = Some(mirror),
            Some(backlog) if !mirror.needs_snapshot() => {
                self.start(target, mirror, Write::Append(backlog.into()), Effort::Usual);
            }
            _ => {
                mirror.miss_batch();
                self.targets[target].mirror = Some(mirror);
            }
        }
        written.outcome
    }
}
