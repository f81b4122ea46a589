//! Each kind of fault: how it strikes, what it may cost, and how it ends.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use faro_faulty_storage::{BucketFault, FaultyDisk};
use faro_proto::wire::pb::ServerState;
use futures::future::join_all;
use rustix::io::Errno;
use tokio::time::sleep;

use super::history::{History, Loss};
use super::mix::Fault;
use crate::chance::{among, millis, one_in, pick, scaled};
use crate::story::tell;
use crate::{Harm, Machine, Node, World, now, within};

/// How long a planned stop may take, with a disk that hangs for a part of it.
const STOP_WITHIN: Duration = Duration::from_secs(300);
/// Of two servers that start closer together than this, either may be the one that stays.
const CLEARLY_OLDER: Duration = Duration::from_secs(7);
const CLONE_EXITS_WITHIN: Duration = Duration::from_secs(10);

pub struct Striker<'a> {
    pub world: &'a World,
    pub history: &'a History,
    pub engines: &'a [&'a Machine],
    /// The servers that may lose data in this round.
    pub victims: Vec<Rc<Node>>,
    /// The processes, disks and the bucket that have a fault already.
    pub busy: RefCell<BTreeSet<String>>,
    /// How many faults have begun.
    pub events: Cell<u64>,
    pub under_way: Cell<usize>,
}

impl Striker<'_> {
    /// Returns once the fault has ended, and says whether it found a target.
    pub async fn strike(&self, fault: Fault, length: Duration) -> bool {
        let servers = self.world.servers();
        if servers.is_empty() {
            return false;
        }
        let target = match fault {
            Fault::Crash | Fault::PowerCut | Fault::Replace | Fault::Damage => pick(&self.victims),
            Fault::MasterRestart | Fault::MasterFreeze => pick(&self.world.masters),
            Fault::Move | Fault::ClockJump if one_in(3) => pick(&self.world.masters),
            _ => pick(&servers),
        };
        let name = |node: &Rc<Node>| node.machine.name.to_string();
        let needs = match fault {
            Fault::AllMastersRestart => self.world.masters.iter().map(name).collect(),
            Fault::Disk => vec![format!("the disks of {}", name(&target))],
            Fault::Bucket => vec!["the bucket".to_owned()],
            Fault::Link | Fault::Nat | Fault::Lookups | Fault::ClockJump | Fault::Damage => {
                Vec::new()
            }
            _ => vec![name(&target)],
        };
        let is_gone =
            !target.disks.is_empty() && !servers.iter().any(|server| Rc::ptr_eq(server, &target));
        if is_gone || needs.iter().any(|need| self.busy.borrow().contains(need)) {
            return false;
        }
        if !needs.is_empty() && !matches!(fault, Fault::Disk | Fault::Bucket) {
            tell(format_args!(
                "{fault:?} of {}, for {length:?}",
                needs.join(" and ")
            ));
        }
        self.busy.borrow_mut().extend(needs.clone());
        self.events.update(|events| events + 1);
        self.under_way.update(|faults| faults + 1);
        let has_struck = self.run(fault, &target, length).await;
        self.under_way.update(|faults| faults - 1);
        self.busy.borrow_mut().retain(|busy| !needs.contains(busy));
        has_struck
    }

    async fn run(&self, fault: Fault, node: &Rc<Node>, length: Duration) -> bool {
        match fault {
            Fault::Crash | Fault::MasterRestart => self.crash(node, length).await,
            Fault::AllMastersRestart => drop(
                join_all(
                    self.world
                        .masters
                        .iter()
                        .map(|master| self.crash(master, length)),
                )
                .await,
            ),
            Fault::PowerCut => {
                let silence = node.machine.impair(None, Harm::Silent);
                node.disks.iter().for_each(FaultyDisk::cut_power);
                self.crash(node, length).await;
                // A machine that has booted again knows none of its connections.
                drop((node.machine.impair(None, Harm::Cut), silence));
            }
            Fault::Stop => {
                self.stop(node).await;
                sleep(length).await;
                node.start();
            }
            Fault::Move => {
                self.stop(node).await;
                let _silence = one_in(2).then(|| node.machine.impair(None, Harm::Silent));
                node.machine.move_away();
                node.start();
                sleep(length).await;
                node.machine.publish_name();
            }
            Fault::Freeze | Fault::MasterFreeze => {
                node.set_frozen(true);
                sleep(length).await;
                node.set_frozen(false);
            }
            Fault::Replace => {
                self.history.note_loss(&node.machine, Loss::Disks);
                self.replace(node, length).await;
            }
            Fault::Cordon => return self.cordon(node, length).await,
            Fault::Drain => return self.drain(node, length).await,
            Fault::Clone => self.clone_server(node, length).await,
            Fault::Link | Fault::Lookups => self.harm_network(fault, length).await,
            Fault::Nat => {
                let engine = pick(self.engines);
                tell(format_args!("a NAT forgets the flows of {}", engine.name));
                engine.forget_flows();
            }
            Fault::ClockJump => {
                let skew_ms = scaled(10..=600_000) as i64 * pick(&[-1, 1]);
                tell(format_args!(
                    "the clock of {} is off by {skew_ms} ms, for {length:?}",
                    node.machine.name
                ));
                node.machine.set_skew(skew_ms);
                sleep(length).await;
                node.machine.set_skew(0);
            }
            Fault::Disk => self.harm_disk(node, length).await,
            Fault::Damage => return self.damage(node),
            Fault::Bucket => self.harm_bucket(length).await,
        }
        true
    }

    async fn crash(&self, node: &Rc<Node>, length: Duration) {
        node.kill();
        self.history.note_exit(&node.machine);
        match node.disks.is_empty() {
            true => self.history.note_amnesia(),
            false => self.history.note_loss(&node.machine, Loss::Memory),
        }
        self.history.worst_moment.notify_waiters();
        sleep(length).await;
        node.start();
    }

    /// A stop may fail only if one of its disks has had a fault of late.
    async fn stop(&self, node: &Rc<Node>) {
        self.history.worst_moment.notify_waiters();
        if node.disks.is_empty() {
            self.history.note_amnesia();
        }
        within(STOP_WITHIN, "a planned stop", node.stop()).await;
        self.history.note_exit(&node.machine);
        self.history.account_for_exits(node);
    }

    async fn replace(&self, node: &Rc<Node>, length: Duration) {
        let _silence = one_in(2).then(|| node.machine.impair(None, Harm::Silent));
        self.history.account_for_exits(node);
        self.world.remove_server(node);
        self.history.worst_moment.notify_waiters();
        sleep(length).await;
        tell(format_args!(
            "{} replaces {}",
            self.world.add_server().machine.name,
            node.machine.name
        ));
    }

    async fn cordon(&self, node: &Node, length: Duration) -> bool {
        let outcome = self.world.set_state(node, ServerState::Cordoned).await;
        sleep(length).await;
        let _ = self.world.set_state(node, ServerState::Up).await;
        outcome.is_ok()
    }

    /// A server that is drained in time is replaced, which must cost nothing.
    async fn drain(&self, node: &Rc<Node>, length: Duration) -> bool {
        let (outcome, started) = (
            self.world.set_state(node, ServerState::Draining).await,
            now(),
        );
        self.history.worst_moment.notify_waiters();
        while now() < started + length {
            sleep(Duration::from_millis(200)).await;
            let Ok(server) = self.world.describe(node).await else {
                continue;
            };
            if server.info.unwrap().state() == ServerState::Drained {
                let left_behind = server.drain.unwrap().unreadable_slices;
                tell(format_args!(
                    "{} is drained, with {left_behind} slices left behind",
                    node.machine.name
                ));
                self.history.note_drain();
                if left_behind > 0 && self.history.had_disk_fault(&node.machine) {
                    self.history.note_loss(&node.machine, Loss::Disks);
                }
                self.stop(node).await;
                let is_cut_off =
                    |it: &Node| !self.history.isolation_since(&it.machine, started).is_zero();
                if is_cut_off(node) || self.world.masters.iter().any(|it| is_cut_off(it)) {
                    self.history.note_unheard_drain(node);
                }
                self.replace(node, length / 4).await;
                return true;
            }
        }
        let _ = self.world.set_state(node, ServerState::Up).await;
        outcome.is_ok()
    }

    async fn clone_server(&self, original: &Node, length: Duration) {
        let (events, is_alone) = (self.events.get(), self.under_way.get() == 1);
        let is_older = original
            .uptime()
            .is_some_and(|uptime| uptime > CLEARLY_OLDER);
        let is_first_fault = is_alone && events == 1;
        let clone = self.world.start_clone(original);
        self.history.note_clone(&original.machine);
        sleep(if is_first_fault {
            length.max(CLONE_EXITS_WITHIN)
        } else {
            length
        })
        .await;
        if is_first_fault && is_older && self.events.get() == events {
            assert!(clone.uptime().is_none(), "a clone runs beside its original");
        }
        self.history.note_clone(&original.machine);
        clone.kill();
    }

    async fn harm_network(&self, fault: Fault, length: Duration) {
        let nodes = [self.world.masters.clone(), self.world.servers()].concat();
        let machines: Vec<_> = (nodes.iter().map(|node| &node.machine))
            .chain(self.engines.iter().copied())
            .collect();
        let harm = match fault {
            Fault::Lookups => pick(&[Harm::NoLookups, Harm::SlowLookups(millis(100..=10_000))]),
            _ => pick(&[
                Harm::Silent,
                Harm::Silent,
                Harm::Cut,
                Harm::Garbled,
                Harm::Slow(millis(1..=3000), scaled(20_000..=20_000_000)),
                Harm::Narrow(scaled(20_000..=20_000_000)),
            ]),
        };
        // Only servers' replies are garbled, since only they have checksums without TLS.
        let server = pick(&self.world.servers());
        let is_any_link = fault == Fault::Link && harm != Harm::Garbled;
        let machine = match harm {
            Harm::Garbled => &server.machine,
            _ => pick(&machines),
        };
        let other = Some(pick(&machines))
            .filter(|other| is_any_link && other.name != machine.name && !one_in(3));
        let (way, _impairments) = match among(0..3) {
            0 if is_any_link => ("<->", Vec::from(machine.impair(other, harm))),
            1 if is_any_link => ("<-", vec![machine.impair_receiving(other, harm)]),
            _ => ("->", vec![machine.impair_sending(other, harm)]),
        };
        tell(format_args!(
            "{} {way} {} is {harm:?}, for {length:?}",
            machine.name,
            other.map_or("all", |other| &other.name)
        ));
        for machine in [Some(machine), other].into_iter().flatten() {
            self.history.note_isolation(machine, length);
        }
        sleep(length).await;
    }

    async fn harm_disk(&self, node: &Node, length: Duration) {
        let disk = pick(&node.disks);
        let (faults, capacity_bytes) = {
            let disk = disk.lock();
            (disk.faults, disk.capacity_bytes)
        };
        let (mut harmed, mut bytes_left) = (faults, capacity_bytes);
        match among(0..6) {
            0 => harmed.latency = millis(10..=2000),
            1 => harmed.hung = true,
            2 => harmed.error = pick(&[0.02, 0.3, 1.0]),
            3 => harmed.short = 0.5,
            4 => harmed.shortage = Some(pick(&[Errno::MFILE, Errno::NOMEM, Errno::AGAIN])),
            _ => bytes_left = disk.used_bytes() + scaled(1..=1_000_000),
        }
        tell(format_args!(
            "a disk of {} has {harmed:?} and {bytes_left} bytes, for {length:?}",
            node.machine.name
        ));
        if harmed.short == 0.0 {
            self.history.note_disk_fault(&node.machine, length);
        }
        disk.lock().faults = harmed;
        disk.lock().capacity_bytes = bytes_left;
        sleep(length).await;
        disk.lock().faults = faults;
        disk.lock().capacity_bytes = capacity_bytes;
    }

    fn damage(&self, node: &Node) -> bool {
        let disk = pick(&node.disks);
        let mut files = disk.files();
        files.retain(|(name, bytes)| *bytes > 0 && name != "faro.id");
        if files.is_empty() {
            return false;
        }
        let (name, bytes) = pick(&files);
        // Data files are padded, so an even draw would mostly miss their blocks.
        let offset = if one_in(2) {
            among(0..bytes)
        } else {
            scaled(1..=bytes) - 1
        };
        tell(format_args!(
            "byte {offset} of {name} on {} is flipped",
            node.machine.name
        ));
        self.history.note_loss(&node.machine, Loss::Damage);
        if name.ends_with(".journal") {
            self.history.note_damaged_journal(&node.machine);
        }
        disk.flip_byte(&name, offset)
    }

    async fn harm_bucket(&self, length: Duration) {
        let bucket = self.world.bucket.as_ref().unwrap();
        let fault = pick(&[
            BucketFault::Fail,
            BucketFault::Hang,
            BucketFault::LoseAnswer,
            BucketFault::Slow,
        ]);
        let every = pick(&[1, 2, 10]);
        tell(format_args!(
            "one in {every} requests to the bucket has {fault:?}, for {length:?}"
        ));
        bucket.set_rule(move |_, _| one_in(every).then_some(fault));
        sleep(length).await;
        bucket.mend();
    }
}
