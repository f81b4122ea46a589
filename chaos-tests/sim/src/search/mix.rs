//! What a seed draws before it starts. Leaving some kinds of fault and work out makes the others
//! frequent enough to meet, which finds more than one even mix does.

use std::time::Duration;

use faro_client::{ClientConfig, StorageLevel};
use faro_server::Tenant;

use crate::Setup;
use crate::chance::{among, millis, one_in, pick};

/// The tenant whose apps have a quota.
pub const SMALL_TENANT: &str = "small";
pub const APP_QUOTA_BYTES: u64 = 2 << 20;

/// A kind of fault.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    Crash,
    PowerCut,
    Stop,
    Freeze,
    /// A planned stop, and a start at another address while the name is stale.
    Move,
    Replace,
    Clone,
    Drain,
    Cordon,
    MasterRestart,
    AllMastersRestart,
    MasterFreeze,
    Link,
    /// A NAT forgets an engine's connections.
    Nat,
    Lookups,
    ClockJump,
    Disk,
    Damage,
    Bucket,
}

/// A kind of work.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Work {
    Write,
    Read,
    Remove,
    NamedBlock,
    NextApp,
}

/// Each choice stands in its list as often as it is likely.
#[derive(Debug)]
pub struct Mix {
    pub setup: Setup,
    pub faults: Vec<Fault>,
    pub faults_at_once: usize,
    pub longest_fault_ms: u64,
    pub work: Vec<Work>,
    pub workers: usize,
    pub levels: Vec<StorageLevel>,
    pub replicas: Vec<u32>,
    pub largest_shuffle_bytes: u64,
    pub reuses_ids: bool,
}

impl Mix {
    pub fn draw() -> Self {
        use Fault::*;
        let mut setup = Setup::servers(among(2..=5));
        setup.masters = pick(&[1, 2, 2, 3]);
        setup.disks = pick(&[1, 1, 2]);
        setup.has_bucket = one_in(4);
        setup.idle_timeout = Duration::from_secs(pick(&[15, 60]));
        setup.delay = millis(1..=10);
        setup.bytes_per_second = pick(&[50 << 20, 1 << 30]);
        setup.repair_bytes_per_second = pick(&[8 << 20, 64 << 20]);
        let small = Tenant {
            app_quota_bytes: Some(APP_QUOTA_BYTES),
            quota_bytes: one_in(2).then_some(APP_QUOTA_BYTES * 3 / 2),
            ..Tenant::default()
        };
        setup.tenants.insert(SMALL_TENANT.to_owned(), small);
        // Only large shuffles fill memory and disks, and they take most of the real time.
        let is_heavy = one_in(8);
        match among(0..4) {
            0 if is_heavy => setup.disk_limit_bytes = Some(16 << 20),
            1 if is_heavy => setup.disk_bytes = 24 << 20,
            _ => {}
        }
        let mut faults = vec![
            Crash,
            PowerCut,
            Stop,
            Freeze,
            Move,
            Replace,
            Clone,
            Drain,
            Cordon,
            MasterRestart,
            AllMastersRestart,
            MasterFreeze,
            Link,
            Link,
            Nat,
            Lookups,
            ClockJump,
            Disk,
            Damage,
        ];
        faults.extend(setup.has_bucket.then_some(Bucket));
        let work = swarm(&[
            Work::Write,
            Work::Read,
            Work::Remove,
            Work::NamedBlock,
            Work::NextApp,
        ]);
        let levels = [
            StorageLevel::MemoryAndDisk,
            StorageLevel::DiskOnly,
            StorageLevel::MemoryOnly,
        ];
        Self {
            faults: swarm(&faults),
            faults_at_once: among(1..=4),
            longest_fault_ms: pick(&[2_000, 10_000, 40_000]),
            work: [work, vec![Work::Write, Work::Read, Work::Read]].concat(),
            workers: among(1..=3),
            levels: swarm(&levels),
            replicas: swarm(&Vec::from_iter(1..=setup.servers.min(3) as u32)),
            largest_shuffle_bytes: if is_heavy {
                24 << 20
            } else {
                pick(&[30_000, 600_000])
            },
            reuses_ids: one_in(2),
            setup,
        }
    }

    /// Whether the other servers have room for all replicas of one server's data.
    pub fn can_spare_a_server(&self) -> bool {
        !self.may_fill_up()
            && self
                .replicas
                .iter()
                .all(|&replicas| (replicas as usize) < self.setup.servers)
    }

    /// Whether a calm cluster may refuse writes for lack of room.
    pub fn may_fill_up(&self) -> bool {
        self.largest_shuffle_bytes > 1 << 20
    }
}

/// Leaves out about half of `all`, and makes some of the rest frequent.
fn swarm<T: Copy>(all: &[T]) -> Vec<T> {
    let weighted = all
        .iter()
        .flat_map(|&kind| vec![kind; pick(&[0, 0, 0, 1, 1, 4])]);
    weighted.chain([pick(all)]).collect()
}

pub fn draw_client(config: &mut ClientConfig) {
    config.retry_wait = millis(200..=5000);
    config.network_timeout = Duration::from_secs(pick(&[10, 30, 120]));
    config.memory_bytes = pick(&[8 << 20, 256 << 20]);
    config.max_bytes_in_flight = pick(&[1, 4 << 20, 48 << 20]);
    config.max_requests_in_flight = pick(&[1, 4, usize::MAX]);
    if one_in(4) {
        let preferred = pick(&["server-0", "server-1"]);
        config.preferred_labels = [("host".to_owned(), preferred.to_owned())].into();
    }
}
