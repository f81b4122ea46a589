//! Finds the pages for a read, in such a way that a disk that hangs cannot get them all.
//!
//! Within its disks' allowances a read may use the floor for reads. Beyond them it can only borrow
//! pages that are spare, which leaves the floor to reads from other disks and from memory.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::order::Sources;
use super::plan::Plan;
use crate::DiskState;
use crate::disk::{Charge, DiskSet};
use crate::engine::Core;
use crate::error::{Error, ErrorKind, Result};
use crate::memory::{Buffer, PAGE_BYTES, Use};

/// How long a buffer is kept for a read that waits for an index.
const PLANNING_PATIENCE: Duration = Duration::from_secs(1);

/// What a plan needs.
#[derive(Clone, Copy)]
pub struct Need {
    pub bytes: usize,
    disks: DiskSet,
}

pub struct ReadBuffer {
    pages: Buffer,
    /// Empty if the pages are borrowed.
    charges: Vec<Charge>,
}

impl Need {
    pub fn of(plan: &Plan, sources: &Sources) -> Self {
        let disks = disk_of_each_span(plan, sources);
        Self {
            bytes: plan.buffer_bytes(),
            disks: disks.fold(0, |all, disk| all | (1 << disk)),
        }
    }

    fn page_bytes(self) -> usize {
        self.bytes.next_multiple_of(PAGE_BYTES)
    }

    fn includes(self, disk: usize) -> bool {
        (self.disks >> disk) & 1 == 1
    }
}

fn disk_of_each_span(plan: &Plan, sources: &Sources) -> impl Iterator<Item = usize> {
    let spans = plan.spans.iter();
    spans.map(|span| sources.segments[span.segment].disk.number)
}

impl Core {
    pub(super) fn try_read_buffer(&self, need: Need) -> Option<ReadBuffer> {
        let charges = self.allowances.try_charge(need.disks, need.page_bytes());
        let pages = match charges {
            _ if need.bytes == 0 => Buffer::default(),
            Some(_) => self.budget.try_take(need.bytes, Use::Read)?,
            None => self.budget.try_take(need.bytes, Use::BorrowedRead)?,
        };
        let charges = charges.unwrap_or_default();
        Some(ReadBuffer { pages, charges })
    }

    /// Waits for a buffer, unless one of the disks turns out to hang.
    pub(super) async fn read_buffer(&self, need: Need) -> Result<ReadBuffer> {
        let mut charging = self.allowances.charge(need.disks, need.page_bytes());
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

    /// Keeps what a plan of at most its size needs. Gives nothing if that reads other disks.
    pub fn cut_to(mut self, need: Need) -> Option<Self> {
        self.charges.retain(|charge| need.includes(charge.disk));
        for charge in &mut self.charges {
            charge.shrink_to(need.page_bytes());
        }
        self.pages = self.pages.split_to(need.bytes);
        (self.charges.len() == need.disks.count_ones() as usize).then_some(self)
    }

    /// The pages, and for each span its disk's charge. So a charge ends with that disk's last
    /// span, even if the read goes on waiting for another disk.
    pub fn into_parts(self, plan: &Plan, sources: &Sources) -> (Buffer, Vec<Option<Arc<Charge>>>) {
        let charges: Vec<_> = self.charges.into_iter().map(Arc::new).collect();
        let of_disk = |disk| charges.iter().find(|charge| charge.disk == disk).cloned();
        let of_spans = disk_of_each_span(plan, sources).map(of_disk);
        (self.pages, of_spans.collect())
    }
}
