//! Bounds the part of the floor for reads that waits for any one disk.
//!
//! A read that hangs keeps its pages for good. So before a read takes pages from the floor, it is
//! charged to each disk that it needs, and waits with empty hands while one has had its allowance.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::shares::MAX_DISKS;

/// The bucket counts as one more disk.
pub const BUCKET_NUMBER: usize = MAX_DISKS;

/// One bit for each disk's number.
pub type DiskSet = u128;

pub struct Allowances {
    bytes_each: usize,
    state: Mutex<State>,
}

struct State {
    charged: [usize; BUCKET_NUMBER + 1],
    waiters: VecDeque<Waiter>,
    /// The disks on which a waiter lacks room. Nobody gets ahead of it there.
    contended: DiskSet,
}

struct Waiter {
    disks: DiskSet,
    bytes: usize,
    reply: oneshot::Sender<Vec<Charge>>,
}

/// A read's part of one disk's allowance, until it is dropped.
pub struct Charge {
    allowances: Arc<Allowances>,
    pub disk: usize,
    bytes: usize,
}

fn numbers(disks: DiskSet) -> impl Iterator<Item = usize> {
    (0..(DiskSet::BITS - disks.leading_zeros()) as usize)
        .filter(move |disk| (disks >> disk) & 1 == 1)
}

impl Allowances {
    /// No read may ask for more than `bytes_each`.
    pub fn new(bytes_each: usize) -> Arc<Self> {
        let state = Mutex::new(State {
            charged: [0; _],
            waiters: VecDeque::new(),
            contended: 0,
        });
        Arc::new(Self { bytes_each, state })
    }

    /// Charges `bytes` to each of `disks`, if all have room.
    pub fn try_charge(self: &Arc<Self>, disks: DiskSet, bytes: usize) -> Option<Vec<Charge>> {
        match disks {
            0 => Some(Vec::new()),
            _ => self.admit(&mut self.state.lock(), disks, bytes).ok(),
        }
    }

    /// The same in order of arrival, except that a waiter holds up only the disks that it lacks.
    pub fn charge(
        self: &Arc<Self>,
        disks: DiskSet,
        bytes: usize,
    ) -> oneshot::Receiver<Vec<Charge>> {
        let (reply, answer) = oneshot::channel();
        let waiter = Waiter {
            disks,
            bytes,
            reply,
        };
        self.change(|state| state.waiters.push_back(waiter));
        answer
    }

    /// The error is the disks that lack room.
    fn admit(
        self: &Arc<Self>,
        state: &mut State,
        disks: DiskSet,
        bytes: usize,
    ) -> Result<Vec<Charge>, DiskSet> {
        let short = numbers(disks).filter(|disk| state.charged[*disk] + bytes > self.bytes_each);
        let short = short.fold(0, |all: DiskSet, disk| all | (1 << disk));
        if short != 0 || disks & state.contended != 0 {
            return Err(short);
        }
        let charges = numbers(disks).map(|disk| {
            state.charged[disk] += bytes;
            Charge {
                allowances: self.clone(),
                disk,
                bytes,
            }
        });
        Ok(charges.collect())
    }

    /// Makes a change, and admits the waiters that it allows.
    fn change(self: &Arc<Self>, change: impl FnOnce(&mut State)) {
        let mut admitted = Vec::new();
        let mut state = self.state.lock();
        change(&mut state);
        state.contended = 0;
        for _ in 0..state.waiters.len() {
            let first = state.waiters.pop_front();
            let Some(waiter) = first.filter(|waiter| !waiter.reply.is_closed()) else {
                continue;
            };
            match self.admit(&mut state, waiter.disks, waiter.bytes) {
                Ok(charges) => admitted.push((waiter.reply, charges)),
                Err(short) => {
                    state.contended |= short;
                    state.waiters.push_back(waiter);
                }
            }
        }
        // Charges that nobody wants any more are dropped here, which takes the lock.
        drop(state);
        for (reply, charges) in admitted {
            reply.send(charges).ok();
        }
    }
}

impl Charge {
    pub fn shrink_to(&mut self, bytes: usize) {
        let (disk, returned) = (self.disk, self.bytes.saturating_sub(bytes));
        if returned > 0 {
            self.bytes = bytes;
            let allowances = &self.allowances;
            allowances.change(|state| state.charged[disk] -= returned);
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}
