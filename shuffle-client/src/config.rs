//! A client's settings.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

use faro_net::TlsConfig;
use faro_proto::wire::pb;
use faro_proto::{StorageLevel, TileSpec};

use crate::{Error, Result};

/// Stays below what a server lets one connection have outstanding.
const MAX_REQUESTS_PER_SERVER: usize = 512;

/// Longer waits are cut to this, so that adding one to the clock cannot overflow.
const LONGEST_WAIT: Duration = Duration::from_secs(365 * 24 * 3600);

/// The settings of a [`Client`](crate::Client).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ClientConfig {
    /// The masters, each as `HOST:PORT`. One name may resolve to several.
    pub masters: Vec<String>,
    /// The cap on the buffers of all writers and readers together; 256 MiB by default. They share
    /// it evenly. So that all can finish, each may take about 4 MiB even when none is left, and a
    /// writer 28 bytes for each partition.
    pub memory_bytes: usize,
    /// The most that one reader has asked for and not yet handed on; 48 MiB by default. One block,
    /// of at most 1 MiB, is always allowed.
    pub max_bytes_in_flight: usize,
    /// The most servers that one reader waits for at once; no limit by default.
    pub max_requests_in_flight: usize,
    /// The most reads, and the most writes, outstanding with one server; 64 by default. More
    /// than 512 counts as 512.
    pub max_requests_per_server: usize,
    /// How often to try again once every server that could help has failed; 3 by default.
    pub retries: u32,
    /// The mean wait before a retry; 5 seconds by default. Early waits are shorter.
    pub retry_wait: Duration,
    /// The longest wait for one reply, for a full or restarting server, or for a master to plan a
    /// shuffle; 120 seconds by default.
    pub network_timeout: Duration,
    /// Up to this many partitions, [`Buffering::Auto`](crate::Buffering::Auto) does not sort; 200
    /// by default.
    pub bypass_threshold: u32,
    /// Only servers with all of these labels get this client's data; any server by default.
    pub server_labels: HashMap<String, String>,
    /// Of those, the ones with all of these labels, such as the client's zone, are used first. Others
    /// get data only while these are too few, full or out of reach.
    pub preferred_labels: HashMap<String, String>,
    /// The most replicas that this client's shuffles will ask for; 1 by default.
    /// [`open_app`](crate::Client::open_app) fails unless that many servers take its writes.
    pub replicas: u32,
    /// A tenant's secret, for a cluster with authentication. It opens the apps whose ids start with
    /// the tenant's name and `/`. Only drivers need it: executors
    /// [use a token](crate::Client::use_token). The file is read again when it changes.
    pub secret_file: Option<PathBuf>,
    /// For a cluster that uses TLS.
    pub tls: Option<TlsConfig>,
}

impl ClientConfig {
    /// The defaults, for a cluster with these masters.
    pub fn new(masters: Vec<String>) -> Self {
        Self {
            masters,
            memory_bytes: 256 << 20,
            max_bytes_in_flight: 48 << 20,
            max_requests_in_flight: usize::MAX,
            max_requests_per_server: 64,
            retries: 3,
            retry_wait: Duration::from_secs(5),
            network_timeout: Duration::from_secs(120),
            bypass_threshold: 200,
            server_labels: HashMap::new(),
            preferred_labels: HashMap::new(),
            replicas: 1,
            secret_file: None,
            tls: None,
        }
    }

    /// A request for a plan that suits this client, with the shuffle left to be filled in.
    pub(crate) fn plan_request(&self) -> pb::PlanRequest {
        pb::PlanRequest {
            labels: self.server_labels.clone(),
            preferred_labels: self.preferred_labels.clone(),
            ..Default::default()
        }
    }

    /// All of the waits before retries together.
    pub(crate) fn retry_time(&self) -> Duration {
        self.retry_wait
            .saturating_mul(self.retries)
            .min(LONGEST_WAIT)
    }

    /// Whether a server has announced a planned stop, and is still worth waiting for.
    pub(crate) fn awaits_restart(&self, server: &pb::ServerInfo) -> bool {
        server.state() == pb::ServerState::Restarting
            && Duration::from_millis(server.silent_ms) < self.network_timeout
    }

    /// Whether a server has been silent for as long as all retries would take. Once one task has
    /// waited that long in vain, the others need not.
    pub(crate) fn gives_up_on(&self, server: &pb::ServerInfo) -> bool {
        Duration::from_millis(server.silent_ms) >= self.retry_time() && !self.awaits_restart(server)
    }

    pub(crate) fn checked(mut self) -> Result<Self> {
        for (name, is_zero) in [
            ("memory_bytes", self.memory_bytes == 0),
            ("max_bytes_in_flight", self.max_bytes_in_flight == 0),
            ("max_requests_in_flight", self.max_requests_in_flight == 0),
            ("max_requests_per_server", self.max_requests_per_server == 0),
            ("network_timeout", self.network_timeout.is_zero()),
        ] {
            if is_zero {
                return Err(Error::invalid(format!("{name} must be more than zero")));
            }
        }
        TileSpec::new(StorageLevel::default(), self.replicas)?;
        self.max_requests_per_server = self.max_requests_per_server.min(MAX_REQUESTS_PER_SERVER);
        self.network_timeout = self.network_timeout.min(LONGEST_WAIT);
        Ok(self)
    }
}
