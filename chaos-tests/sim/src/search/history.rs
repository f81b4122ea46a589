//! What the faults have done, as far as that voids a promise of `docs/reliability.md`.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use faro_client::StorageLevel;
use tokio::sync::Notify;

use crate::{Machine, Node, now};

/// How long after its fault a disk may still be out of service.
const DISK_RECOVERY: Duration = Duration::from_secs(60);

/// What a server may have lost.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Loss {
    Memory,
    Disks,
    /// What was written since this time, because its clone may have taken that.
    WritesSince(Duration),
    /// Stored bytes have changed, which nobody may notice until they are read.
    Damage,
}

/// When data was stored, and how.
#[derive(Debug, Clone, Copy)]
pub struct Promise {
    level: StorageLevel,
    replicas: u32,
    began: Duration,
    /// When it was last known to have all of its replicas.
    replicated: Duration,
}

#[derive(Default)]
pub struct History {
    losses: RefCell<Vec<(Duration, Arc<str>, Loss)>>,
    /// When some master may last have forgotten who holds what.
    amnesia: Cell<Duration>,
    /// When each machine's links or look-ups were harmed, and for how long.
    isolations: RefCell<Vec<(Duration, Arc<str>, Duration)>>,
    /// When each machine's last fault of a disk ends.
    disk_faults: RefCell<BTreeMap<Arc<str>, Duration>>,
    /// The machines on which a journal has been damaged since their last start.
    torn_journals: RefCell<BTreeSet<Arc<str>>>,
    /// The machines that have been cloned.
    cloned: RefCell<BTreeSet<Arc<str>>>,
    /// The addresses of servers that were drained and replaced while a master may not have heard.
    unheard_drains: RefCell<Vec<String>>,
    /// When the faults last began. No write was under way then.
    pub storm_began: Cell<Duration>,
    /// Whether all faults have ended, and the cluster has had time to see that.
    pub is_calm: Cell<bool>,
    /// Notified when something begins that a fault would hurt most.
    pub worst_moment: Notify,
}

impl Promise {
    /// For a write that begins now.
    pub fn new(level: StorageLevel, replicas: u32) -> Self {
        Self {
            level,
            replicas,
            began: now(),
            replicated: now(),
        }
    }

    pub fn note_replicated(&mut self) {
        self.replicated = now();
    }
}

impl History {
    pub fn note_loss(&self, machine: &Machine, loss: Loss) {
        self.losses
            .borrow_mut()
            .push((now(), machine.name.clone(), loss));
    }

    /// A clone may take writes and removals while its original does not answer.
    pub fn note_clone(&self, original: &Machine) {
        self.cloned.borrow_mut().insert(original.name.clone());
        self.note_amnesia();
        self.note_loss(original, Loss::WritesSince(self.storm_began.get()));
    }

    /// A drain may have moved older data to a clone of this storm.
    pub fn note_drain(&self) {
        let of_this_storm = Loss::WritesSince(self.storm_began.get());
        let mut losses = self.losses.borrow_mut();
        let clones = losses.iter().filter(|(.., loss)| *loss == of_this_storm);
        let clones = Vec::from_iter(clones.map(|(_, name, _)| (now(), name.clone(), Loss::Disks)));
        losses.extend(clones);
    }

    pub fn note_unheard_drain(&self, server: &Node) {
        self.unheard_drains.borrow_mut().push(server.address());
    }

    /// Whether an error blames a server that a master may take for silent, though it was drained.
    pub fn blames_unheard_drain(&self, error: &str) -> bool {
        let is_blamed = |address| error.contains(&format!(" at {address} does not answer"));
        self.unheard_drains.borrow().iter().any(is_blamed)
    }

    pub fn note_damaged_journal(&self, machine: &Machine) {
        self.torn_journals.borrow_mut().insert(machine.name.clone());
    }

    /// A start reads a journal only up to its damage, so what was written later is lost only now.
    pub fn note_exit(&self, machine: &Machine) {
        if self.torn_journals.borrow_mut().remove(&machine.name) {
            self.note_loss(machine, Loss::Damage);
        }
    }

    pub fn note_amnesia(&self) {
        self.amnesia.set(now());
    }

    pub fn note_isolation(&self, machine: &Machine, length: Duration) {
        self.isolations
            .borrow_mut()
            .push((now() + length, machine.name.clone(), length));
    }

    pub fn note_disk_fault(&self, machine: &Machine, length: Duration) {
        self.disk_faults
            .borrow_mut()
            .insert(machine.name.clone(), now() + length);
    }

    pub fn has_had_disk_faults(&self) -> bool {
        !self.disk_faults.borrow().is_empty()
    }

    /// Whether a disk of the machine has had a fault, or a flipped byte.
    pub fn had_disk_fault(&self, machine: &Machine) -> bool {
        let is_its_damage =
            |(_, name, loss): &(_, Arc<str>, _)| *name == machine.name && *loss == Loss::Damage;
        self.disk_faults.borrow().contains_key(&machine.name)
            || self.losses.borrow().iter().any(is_its_damage)
    }

    /// A server may exit with an error if it meets its clone, or if a disk fails it in a stop.
    pub fn account_for_exits(&self, node: &Node) {
        for (at, cause) in node.failures.take() {
            let is_cloned = self.cloned.borrow().contains(&node.machine.name);
            if !(is_cloned && cause.contains("is running already")) {
                let ended = self.disk_faults.borrow().get(&node.machine.name).copied();
                let is_excused = ended.is_some_and(|ended| at < ended + DISK_RECOVERY);
                assert!(
                    is_excused,
                    "{} has failed with sound disks: {cause}",
                    node.machine.name
                );
                self.note_loss(&node.machine, Loss::Memory);
                self.note_exit(&node.machine);
            }
        }
    }

    /// With n replicas, the loss of n - 1 servers must go unnoticed.
    pub fn keeps(&self, promise: &Promise) -> bool {
        promise.level != StorageLevel::MemoryOnly
            && self.servers_lost(promise) < promise.replicas as usize
    }

    /// How many servers may have lost their copy of the data.
    pub fn servers_lost(&self, promise: &Promise) -> usize {
        let losses = self.losses.borrow();
        let concerns = losses.iter().filter(|(at, _, loss)| match loss {
            Loss::Memory => *at >= promise.replicated && promise.level != StorageLevel::DiskOnly,
            Loss::Disks => *at >= promise.replicated,
            Loss::WritesSince(since) => *at >= promise.replicated && promise.began >= *since,
            Loss::Damage => *at >= promise.began,
        });
        BTreeSet::from_iter(concerns.map(|(_, name, _)| name)).len()
    }

    pub fn has_lost_since(&self, promise: &Promise, kinds: &[Loss]) -> bool {
        (self.losses.borrow().iter())
            .any(|(at, _, loss)| *at >= promise.began && kinds.contains(loss))
    }

    pub fn has_forgotten_since(&self, time: Duration) -> bool {
        self.amnesia.get() >= time
    }

    pub fn isolation_since(&self, machine: &Machine, time: Duration) -> Duration {
        let isolations = self.isolations.borrow();
        let own = isolations
            .iter()
            .filter(|(ended, name, _)| *ended >= time && *name == machine.name);
        own.map(|(.., length)| *length).sum()
    }
}
