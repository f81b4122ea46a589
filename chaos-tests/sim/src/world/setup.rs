//! The shape and the settings of a simulated cluster.

use std::collections::BTreeMap;
use std::time::Duration;

use faro_server::Tenant;

/// What a [`World`](super::World) starts with.
#[derive(Debug, Clone)]
pub struct Setup {
    /// How many masters there are.
    pub masters: usize,
    /// How many servers there are.
    pub servers: usize,
    /// How many disks each server has.
    pub disks: usize,
    /// The size of each.
    pub disk_bytes: u64,
    /// The servers' `disk-limit`.
    pub disk_limit_bytes: Option<u64>,
    /// Their `memory`.
    pub memory_bytes: u64,
    /// Their `repair-rate`.
    pub repair_bytes_per_second: u64,
    /// Whether they share an object store.
    pub has_bucket: bool,
    /// The masters' tenants.
    pub tenants: BTreeMap<String, Tenant>,
    /// Every node's `idle-timeout`.
    pub idle_timeout: Duration,
    /// The one-way delay of a sound link.
    pub delay: Duration,
    /// Its bandwidth.
    pub bytes_per_second: u64,
    /// What a connection holds of bytes that are on their way or unread, as TCP's buffers would.
    pub window_bytes: usize,
}

impl Setup {
    /// One master and this many roomy servers, with the default settings.
    pub fn servers(servers: usize) -> Self {
        Self {
            masters: 1,
            servers,
            disks: 1,
            disk_bytes: 1 << 30,
            disk_limit_bytes: None,
            memory_bytes: 32 << 20,
            repair_bytes_per_second: 64 << 20,
            has_bucket: false,
            tenants: BTreeMap::new(),
            idle_timeout: Duration::from_secs(600),
            delay: Duration::from_millis(1),
            bytes_per_second: 1 << 30,
            window_bytes: 512 << 10,
        }
    }

    pub(super) fn master_addresses(&self) -> Vec<String> {
        (0..self.masters)
            .map(|number| format!("master-{number}:{PORT}"))
            .collect()
    }
}

/// Every node has a machine of its own, so all listen on this port.
pub const PORT: u16 = 7450;
