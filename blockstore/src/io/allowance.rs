//! Bounds the part of the floor for reads that can wait for any one source: a disk, or the bucket.
//!
//! A read that hangs keeps its pages for good. So before a read takes pages from the floor, it is
//! charged to the allowance of each source that it needs. While one of those is used up, the read
//! waits without holding any pages.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::memory::MAX_DISKS;

/// A disk's allowance has the disk's number, and the bucket's comes after them all.
pub const BUCKET_NUMBER: usize = MAX_DISKS;

/// A set of sources, with one bit for each source's number.
pub type SourceSet = u128;

pub struct Allowances {
    bytes_each: usize,
    state: Mutex<State>,
}

struct State {
    charged: [usize; BUCKET_NUMBER + 1],
    waiters: VecDeque<WaitingRead>,
    /// The sources on which a waiting read lacks room. No later read gets ahead of it there.
    contended: SourceSet,
}

struct WaitingRead {
    sources: SourceSet,
    bytes: usize,
    reply: oneshot::Sender<Vec<Charge>>,
}

/// A read's part of one source's allowance, until it is dropped.
pub struct Charge {
    allowances: Arc<Allowances>,
    pub source: usize,
    bytes: usize,
}

fn numbers(sources: SourceSet) -> impl Iterator<Item = usize> {
    (0..(SourceSet::BITS - sources.leading_zeros()) as usize)
        .filter(move |source| (sources >> source) & 1 == 1)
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

    /// Charges `bytes` to each of `sources`, if all have room.
    pub fn try_charge(self: &Arc<Self>, sources: SourceSet, bytes: usize) -> Option<Vec<Charge>> {
        match sources {
            0 => Some(Vec::new()),
            _ => self.admit(&mut self.state.lock(), sources, bytes).ok(),
        }
    }

    /// Waits until all of `sources` have room, in order of arrival. A waiting read holds up later
    /// ones only on the sources where it lacks room.
    pub fn charge(
        self: &Arc<Self>,
        sources: SourceSet,
        bytes: usize,
    ) -> oneshot::Receiver<Vec<Charge>> {
        let (reply, answer) = oneshot::channel();
        let waiter = WaitingRead {
            sources,
            bytes,
            reply,
        };
        self.change(|state| state.waiters.push_back(waiter));
        answer
    }

    /// Charges a read, or else gives the sources that lack room for it.
    fn admit(
        self: &Arc<Self>,
        state: &mut State,
        sources: SourceSet,
        bytes: usize,
    ) -> Result<Vec<Charge>, SourceSet> {
        let short =
            numbers(sources).filter(|source| state.charged[*source] + bytes > self.bytes_each);
        let short = short.fold(0, |all: SourceSet, source| all | (1 << source));
        if short != 0 || sources & state.contended != 0 {
            return Err(short);
        }
        let charges = numbers(sources).map(|source| {
            state.charged[source] += bytes;
            Charge {
                allowances: self.clone(),
                source,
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
            match self.admit(&mut state, waiter.sources, waiter.bytes) {
                Ok(charges) => admitted.push((waiter.reply, charges)),
                Err(short) => {
                    state.contended |= short;
                    state.waiters.push_back(waiter);
                }
            }
        }
        // A charge whose read has given up is dropped below, which takes the lock again.
        drop(state);
        for (reply, charges) in admitted {
            reply.send(charges).ok();
        }
    }
}

impl Charge {
    pub fn shrink_to(&mut self, bytes: usize) {
        let (source, returned) = (self.source, self.bytes.saturating_sub(bytes));
        if returned > 0 {
            self.bytes = bytes;
            let allowances = &self.allowances;
            allowances.change(|state| state.charged[source] -= returned);
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}
