//! What a faulty disk and its volumes share.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::time::Duration;

use rand::RngExt;
use rand::rngs::SmallRng;
use rustix::io::Errno;

use crate::folder::{File, Folder};

/// A [`FaultyDisk`](crate::FaultyDisk)'s settings, counts and content.
#[derive(Debug)]
pub struct DiskModel {
    /// What goes wrong from now on.
    pub faults: DiskFaults,
    /// Writes beyond this size find no space.
    pub capacity_bytes: u64,
    /// How often each operation and each fault has happened.
    pub counts: BTreeMap<&'static str, u64>,
    /// A hash of all operations so far, in order.
    pub trace: u64,
    pub(crate) folder: Folder,
    pub(crate) rng: SmallRng,
    /// Rises with each crash, which cuts off all volumes and files from before.
    pub(crate) boot: u64,
}

/// The ways in which a disk misbehaves.
#[derive(Debug, Clone, Copy, Default)]
pub struct DiskFaults {
    /// The chance that a transfer is short.
    pub short: f64,
    /// The chance that an operation fails.
    pub error: f64,
    /// Each operation takes between half of this and all of it.
    pub latency: Duration,
    /// Every operation waits until this is cleared.
    pub hung: bool,
    /// Every operation fails with this, before it has any effect.
    pub shortage: Option<Errno>,
    /// Every read fails, except of the server's id.
    pub unreadable: bool,
    /// After this many more writes, syncs and changes of names, the next one waits.
    pub steps_left: Option<u32>,
}

impl DiskModel {
    pub(crate) fn count(&mut self, event: &'static str, amount: usize) {
        *self.counts.entry(event).or_default() += amount as u64;
        let hasher = BuildHasherDefault::<DefaultHasher>::default();
        self.trace = hasher.hash_one((self.trace, event, amount));
    }

    pub(crate) fn must_wait(&mut self, is_step: bool) -> bool {
        match &mut self.faults.steps_left {
            Some(0) if is_step => return true,
            Some(left) if is_step => *left -= 1,
            _ => {}
        }
        self.faults.hung
    }

    pub(crate) fn maybe_fail(&mut self, fault: &'static str, errno: Errno) -> io::Result<()> {
        if self.rng.random_bool(self.faults.error) {
            self.count(fault, 1);
            return Err(errno.into());
        }
        Ok(())
    }

    pub(crate) fn maybe_shorten(
        &mut self,
        fault: &'static str,
        bytes: usize,
        unit: usize,
    ) -> usize {
        if bytes > unit && self.rng.random_bool(self.faults.short) {
            self.count(fault, 1);
            return self.rng.random_range(1..bytes / unit) * unit;
        }
        bytes
    }

    pub(crate) fn file(&self, name: &str) -> io::Result<File> {
        Ok(self.folder.files.get(name).ok_or(Errno::NOENT)?.clone())
    }
}
