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
use super::snapshot;
use crate::DiskState;
use crate::disk::Disk;
use crate::disk::names::Role;
use crate::engine::Core;
use crate::error::{Error, Result};
use crate::format::journal::{Stamp, encode_batch};

/// How long the other disks get once one has a batch, so that as a rule all have it.
const GRACE: Duration = Duration::from_millis(100);

pub struct Journal {
    core: Arc<Core>,
    targets: Vec<Target>,
    writes: FuturesUnordered<BoxFuture<'static, Written>>,
    stamp: Stamp,
    /// Whether some disk has the batch of `stamp`.
    is_durable: bool,
    waiters: Vec<oneshot::Sender<Result<()>>>,
}

struct Target {
    disk: Arc<Disk>,
    /// Absent during a write.
    mirror: Option<Mirror>,
    /// The batches that have come during that write, or `None` if it has missed one.
    backlog: Option<Vec<u8>>,
}

struct Written {
    target: usize,
    mirror: Mirror,
    /// That of the write's last batch.
    stamp: Stamp,
    outcome: Result<()>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Round {
    First,
    /// Tries failing disks too, and waits for those that lag.
    LastResort,
}

impl Target {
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

impl Journal {
    pub fn new(core: Arc<Core>, mirrors: Vec<Mirror>) -> Self {
        let epoch = core.catalog.lock().tick();
        core.catalog.lock().journaled = epoch;
        let targets = mirrors.into_iter().map(|mirror| Target {
            disk: mirror.disk.clone(),
            mirror: Some(mirror),
            backlog: None,
        });
        Self {
            core,
            targets: targets.collect(),
            writes: FuturesUnordered::new(),
            stamp: Stamp { epoch, batch: 0 },
            is_durable: false,
            waiters: Vec::new(),
        }
    }

    pub async fn run(mut self) {
        let core = self.core.clone();
        loop {
            tokio::select! {
                biased;
                Some(written) = self.writes.next() => drop(self.settle(written)),
                () = core.signals.journal.notified() => {
                    let mut outcome = self.commit(Round::First).await;
                    if outcome.is_err() {
                        outcome = self.commit(Round::LastResort).await;
                    }
                    for waiter in self.waiters.drain(..) {
                        waiter.send(outcome.clone()).ok();
                    }
                }
            }
        }
    }

    /// Writes the outbox. One success is enough.
    async fn commit(&mut self, round: Round) -> Result<()> {
        let Some((tick, punctual)) = self.send_outbox(round) else {
            return Ok(());
        };
        let outcome = self.await_batch(punctual, round).await;
        self.is_durable = outcome.is_ok();
        outcome.map(|()| self.core.catalog.lock().journaled = tick)
    }

    /// Returns the tick at which the batch was made, and the targets that have begun to write it.
    /// Gives nothing if no batch is needed.
    fn send_outbox(&mut self, round: Round) -> Option<(u64, BTreeSet<usize>)> {
        let is_eligible = |target: &Target| match target.disk.state() {
            DiskState::Hung => false,
            DiskState::Failing => round == Round::LastResort,
            _ => true,
        };
        let eligible: Vec<_> = self.targets.iter().map(is_eligible).collect();
        let mut catalog = self.core.catalog.lock();
        let outbox = std::mem::take(&mut catalog.outbox);
        self.waiters.extend(outbox.waiters);
        if outbox.wants_rewrite {
            self.targets.iter_mut().for_each(Target::miss_batch);
            self.is_durable = false;
        }
        if outbox.records.is_empty() && (self.is_durable || self.waiters.is_empty()) {
            return None;
        }
        let wants_snapshot = (self.targets.iter().zip(&eligible)).any(|(target, is_eligible)| {
            *is_eligible && target.mirror.as_ref().is_some_and(Mirror::needs_snapshot)
        });
        let everything = match wants_snapshot {
            true => snapshot(&catalog),
            false => Vec::new(),
        };
        let tick = catalog.tick();
        drop(catalog);

        self.stamp.batch += 1;
        let [batch, everything] = [outbox.records, everything]
            .map(|records| Bytes::from(encode_batch(self.stamp, &records)));
        let mut punctual = BTreeSet::new();
        for (position, is_eligible) in eligible.into_iter().enumerate() {
            let target = &mut self.targets[position];
            if !is_eligible {
                target.miss_batch();
            } else if let Some(mirror) = target.mirror.take() {
                let write = match mirror.needs_snapshot() {
                    true => Write::Replace(Role::Journal.of(tick), everything.clone()),
                    false => Write::Append(batch.clone()),
                };
                self.start(position, mirror, write, round);
                punctual.insert(position);
            } else {
                target.add_to_backlog(&batch);
            }
        }
        Some((tick, punctual))
    }

    async fn await_batch(&mut self, mut punctual: BTreeSet<usize>, round: Round) -> Result<()> {
        let mut outcome = Err(Error::no_disk());
        while outcome.is_err()
            && (!punctual.is_empty() || round == Round::LastResort)
            && let Some(written) = self.writes.next().await
        {
            punctual.remove(&written.target);
            let has_batch = written.stamp == self.stamp;
            let result = self.settle(written);
            if has_batch {
                outcome = result;
            }
        }
        let deadline = Instant::now() + GRACE;
        while !punctual.is_empty()
            && let Ok(Some(written)) = timeout_at(deadline, self.writes.next()).await
        {
            punctual.remove(&written.target);
            self.settle(written).ok();
        }
        outcome
    }

    fn start(&mut self, target: usize, mut mirror: Mirror, write: Write, round: Round) {
        self.targets[target].backlog = Some(Vec::new());
        let stamp = self.stamp;
        let writing = async move {
            if round == Round::LastResort {
                // On a full disk, the removal to be recorded is also what makes room for it.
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
                self.start(target, mirror, Write::Append(backlog.into()), Round::First);
            }
            _ => {
                mirror.miss_batch();
                self.targets[target].mirror = Some(mirror);
            }
        }
        written.outcome
    }
}
