//! Finds the pages for a read, in such a way that a disk that hangs cannot get them all.
//!
//! Within its disks' allowances a read may use the floor for reads. Beyond them it can only borrow
//! pages that are spare, which leaves the floor to reads from other disks and from memory.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::order::Inputs;
use super::plan::ReadPlan;
use crate::error::{Error, ErrorKind, Result};
use crate::io::allowance::{Allowances, Charge, SourceSet};
use crate::io::disk::{DiskState, Disks};
use crate::memory::{Budget, Buffer, PAGE_BYTES, Use};

/// How long a buffer is kept for a read that waits for an index.
const PLANNING_PATIENCE: Duration = Duration::from_secs(1);

/// Hands out the buffers of all reads from a store.
pub struct ReadBuffers {
    /// The most that one read may ask for.
    pub max_bytes: usize,
    budget: Arc<Budget>,
    allowances: Arc<Allowances>,
    disks: Disks,
    probe_interval: Duration,
}

/// The size of the buffer that a plan needs, and the sources that it reads from.
#[derive(Clone, Copy)]
pub struct Need {
    pub bytes: usize,
    sources: SourceSet,
}

pub struct ReadBuffer {
    pages: Buffer,
    /// Its charges to the allowances. There are none if the pages are borrowed.
    charges: Vec<Charge>,
}

impl Need {
    pub fn of(plan: &ReadPlan, inputs: &Inputs) -> Self {
        let sources = source_of_each_span(plan, inputs);
        Self {
            bytes: plan.buffer_bytes(),
            sources: sources.fold(0, |all, source| all | (1 << source)),
        }
    }

    fn page_bytes(self) -> usize {
        self.bytes.next_multiple_of(PAGE_BYTES)
    }

    fn includes(self, source: usize) -> bool {
        (self.sources >> source) & 1 == 1
    }
}

fn source_of_each_span(plan: &ReadPlan, inputs: &Inputs) -> impl Iterator<Item = usize> {
    let spans = plan.spans.iter();
    spans.map(|span| inputs.segments[span.segment].source.number())
}

impl ReadBuffers {
    /// While a read waits for an allowance, it looks every `probe_interval` whether a disk hangs.
    pub fn new(budget: Arc<Budget>, disks: Disks, probe_interval: Duration) -> Arc<Self> {
        let max_bytes = budget.split.read_bytes();
        let allowances = Allowances::new(max_bytes.next_multiple_of(PAGE_BYTES));
        Arc::new(Self {
            max_bytes,
            budget,
            allowances,
            disks,
            probe_interval,
        })
    }

    /// Gives a buffer if that takes no wait.
    pub fn try_take(&self, need: Need) -> Option<ReadBuffer> {
        let charges = self.allowances.try_charge(need.sources, need.page_bytes());
        let pages = match charges {
            _ if need.bytes == 0 => Buffer::default(),
            Some(_) => self.budget.try_take(need.bytes, Use::Read)?,
            None => self.budget.try_take(need.bytes, Use::BorrowedRead)?,
        };
        let charges = charges.unwrap_or_default();
        Some(ReadBuffer { pages, charges })
    }

    /// Waits for a buffer, unless one of the disks turns out to hang.
    pub async fn take(&self, need: Need) -> Result<ReadBuffer> {
        let mut charging = self.allowances.charge(need.sources, need.page_bytes());
        let charges = loop {
            if let Ok(charges) = timeout(self.probe_interval, &mut charging).await {
                break charges.map_err(|_| Error::closed())?;
            }
            let mut needed = self.disks.iter().filter(|disk| need.includes(disk.number));
            if let Some(disk) = needed.find(|disk| disk.state() == DiskState::Hung) {
                let message = format!("cannot read {:?}: the disk does not answer", disk.path());
                return Err(Error::new(ErrorKind::Io, message));
            }
        };
        let pages = self.budget.take(need.bytes, Use::Read).await;
        Ok(ReadBuffer { pages, charges })
    }
}

/// Awaits `planning`, and gives up the buffer that is `granted` for the plan if that takes long.
pub async fn plan_holding<T>(
    granted: &mut Option<ReadBuffer>,
    planning: impl Future<Output = T>,
) -> T {
    let mut planning = std::pin::pin!(planning);
    if granted.is_some() {
        match timeout(PLANNING_PATIENCE, &mut planning).await {
            Ok(plan) => return plan,
            Err(_) => *granted = None,
        }
    }
    planning.await
}

impl ReadBuffer {
    pub fn bytes(&self) -> usize {
        self.pages.len()
    }

    /// Shrinks the buffer to what a new plan needs, which is at most its size. Gives nothing if
    /// that plan reads a source that the buffer was not charged to.
    pub fn cut_to(mut self, need: Need) -> Option<Self> {
        self.charges.retain(|charge| need.includes(charge.source));
        for charge in &mut self.charges {
            charge.shrink_to(need.page_bytes());
        }
        self.pages = self.pages.split_to(need.bytes);
        (self.charges.len() == need.sources.count_ones() as usize).then_some(self)
    }

    /// Gives the pages, and for each span the charge to its source. A charge thus ends with its
    /// source's last span, even if the read goes on waiting for another source.
    pub fn into_parts(
        self,
        plan: &ReadPlan,
        inputs: &Inputs,
    ) -> (Buffer, Vec<Option<Arc<Charge>>>) {
        let charges: Vec<_> = self.charges.into_iter().map(Arc::new).collect();
        let charge_of = |source| charges.iter().find(|it| it.source == source).cloned();
        let of_spans = source_of_each_span(plan, inputs).map(charge_of);
        (self.pages, of_spans.collect())
    }
}
