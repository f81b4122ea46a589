//! One memory cap for all writers and readers, and buffers that are reused under it.
//!
//! Nothing here waits. A task may hold a reader and a writer at once, so waiting for another's
//! memory could deadlock. Whoever is refused sends or hands on what it holds, and if it holds
//! nothing, it forces the little that it needs to go on.

use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use faro_net::{Buffers, ReplyBuffer};
use parking_lot::Mutex;

#[derive(Debug, Default)]
pub(crate) struct Memory {
    cap: usize,
    charged: AtomicUsize,
    accounts: AtomicUsize,
    idle: Mutex<Idle>,
}

/// Buffers kept for reuse, because the first touch of fresh memory costs more than filling it.
#[derive(Debug, Default)]
struct Idle {
    by_size: BTreeMap<usize, Vec<Box<[u8]>>>,
    bytes: usize,
    wanted_lately: bool,
}

impl Idle {
    fn shrink_to(&mut self, limit: usize) {
        for (size, buffers) in &mut self.by_size {
            while self.bytes > limit && buffers.pop().is_some() {
                self.bytes -= size;
            }
        }
    }
}

impl Memory {
    pub(crate) fn new(cap: usize) -> Arc<Self> {
        Arc::new(Self {
            cap,
            ..Self::default()
        })
    }

    pub(crate) fn in_use(&self) -> usize {
        self.charged.load(Relaxed)
    }

    pub(crate) fn open_account(self: &Arc<Self>) -> Arc<MemoryAccount> {
        self.accounts.fetch_add(1, Relaxed);
        Arc::new(MemoryAccount {
            memory: self.clone(),
            held: AtomicUsize::new(0),
        })
    }

    /// A buffer with stale content. Without a `charge`, the caller accounts for it in another way.
    fn buffer(self: &Arc<Self>, len: usize, charge: Option<Charge>) -> Buffer {
        let size = size_class(len);
        let mut idle = self.idle.lock();
        idle.wanted_lately = true;
        let reused = idle.by_size.get_mut(&size).and_then(Vec::pop);
        match reused {
            Some(_) => idle.bytes -= size,
            None => idle.shrink_to(self.unused()),
        }
        drop(idle);
        let data = reused.unwrap_or_else(|| vec![0; size].into());
        Buffer {
            data,
            len,
            memory: self.clone(),
            charge,
        }
    }

    /// Frees the idle buffers if none was asked for since the last call.
    pub(crate) fn trim(&self) {
        let mut idle = self.idle.lock();
        if !std::mem::take(&mut idle.wanted_lately) {
            idle.shrink_to(0);
        }
    }

    fn unused(&self) -> usize {
        self.cap.saturating_sub(self.in_use())
    }

    /// The most that `try_` calls hand out. The rest of the cap is headroom for `force_` calls.
    fn lendable(&self) -> usize {
        self.cap - self.cap / 4
    }
}

/// Rounds up by at most a quarter, so that few sizes serve all requests.
fn size_class(len: usize) -> usize {
    let len = len.max(4096);
    len.next_multiple_of(1 << (len.ilog2() - 2))
}

/// The memory of one writer or reader.
#[derive(Debug)]
pub(crate) struct MemoryAccount {
    memory: Arc<Memory>,
    held: AtomicUsize,
}

impl MemoryAccount {
    /// This account's even share, as of now.
    pub(crate) fn share(&self) -> usize {
        self.memory.lendable() / self.memory.accounts.load(Relaxed)
    }

    pub(crate) fn try_charge(self: &Arc<Self>, bytes: usize) -> Option<Charge> {
        let charge = self.force_charge(bytes);
        (self.held.load(Relaxed) <= self.share() && self.memory.in_use() <= self.memory.lendable())
            .then_some(charge)
    }

    pub(crate) fn force_charge(self: &Arc<Self>, bytes: usize) -> Charge {
        self.held.fetch_add(bytes, Relaxed);
        self.memory.charged.fetch_add(bytes, Relaxed);
        Charge {
            account: self.clone(),
            bytes,
        }
    }

    pub(crate) fn try_buffer(self: &Arc<Self>, len: usize) -> Option<Buffer> {
        let charge = self.try_charge(size_class(len))?;
        Some(self.memory.buffer(len, Some(charge)))
    }

    pub(crate) fn force_buffer(self: &Arc<Self>, len: usize) -> Buffer {
        let charge = self.force_charge(size_class(len));
        self.memory.buffer(len, Some(charge))
    }
}

impl Drop for MemoryAccount {
    fn drop(&mut self) {
        self.memory.accounts.fetch_sub(1, Relaxed);
    }
}

/// Bytes counted against the cap until this is dropped.
#[derive(Debug)]
pub(crate) struct Charge {
    account: Arc<MemoryAccount>,
    bytes: usize,
}

impl Charge {
    pub(crate) fn shrink_to(&mut self, bytes: usize) {
        let returned = self.bytes.saturating_sub(bytes);
        self.bytes -= returned;
        self.account.held.fetch_sub(returned, Relaxed);
        self.account.memory.charged.fetch_sub(returned, Relaxed);
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

pub(crate) struct Buffer {
    data: Box<[u8]>,
    len: usize,
    memory: Arc<Memory>,
    charge: Option<Charge>,
}

impl Buffer {
    pub(crate) fn truncate(&mut self, len: usize) {
        self.len = len;
    }

    /// Shares the first `len` bytes. The buffer is reused once the last clone is dropped.
    pub(crate) fn freeze(mut self, len: usize) -> Bytes {
        self.truncate(len);
        Bytes::from_owner(self)
    }
}

/// Lends buffers to the connections. They are not charged for here, because a reader has charged
/// for a page before it asks for it.
impl Buffers for Memory {
    fn take(self: Arc<Self>, bytes: usize) -> Box<dyn ReplyBuffer> {
        Box::new(self.buffer(bytes, None))
    }
}

impl ReplyBuffer for Buffer {
    fn into_bytes(self: Box<Self>) -> Bytes {
        Bytes::from_owner(*self)
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.data[..self.len]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.data[..self.len]
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        self.charge = None;
        let size = self.data.len();
        let mut idle = self.memory.idle.lock();
        if idle.bytes + size <= self.memory.unused() {
            idle.bytes += size;
            idle.by_size
                .entry(size)
                .or_default()
                .push(std::mem::take(&mut self.data));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn accounts_share_the_cap_evenly_and_return_all_of_it() {
        let memory = Memory::new(4000);
        let (first, second) = (memory.open_account(), memory.open_account());
        let held = first.try_charge(1500).unwrap();
        assert!(first.try_charge(1).is_none());
        assert!(second.try_charge(1500).is_some());
        drop(second);
        assert!(first.try_charge(1500).is_some());
        drop(held);
        assert_eq!(memory.in_use(), 0);
    }

    #[test]
    fn a_buffer_is_reused_until_the_client_goes_quiet() {
        let memory = Memory::new(1 << 20);
        memory.buffer(5000, None).fill(7);
        memory.trim();
        assert_eq!(memory.buffer(5001, None)[0], 7);
        memory.trim();
        memory.trim();
        assert_eq!(memory.buffer(5000, None)[0], 0);
    }
}
