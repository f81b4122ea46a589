//! A node's settings.

use std::path::PathBuf;
use std::time::Duration;

use faro_net::{TlsConfig, Watched};

use crate::security::Tenants;
use crate::server::ServerConfig;

/// The settings of a master, a server, or both in one process.
pub struct NodeConfig {
    /// Where it listens, and who may call.
    pub port: PortConfig,
    /// For a node that is a master.
    pub master: Option<MasterConfig>,
    /// For a node that is a server.
    pub server: Option<ServerConfig>,
}

/// The settings of a node's port.
pub struct PortConfig {
    /// As `HOST:PORT`. Port 0 picks a free one.
    pub listen: String,
    /// The most connections at once.
    pub max_connections: usize,
    /// How long a connection may stay unused.
    pub idle_timeout: Duration,
    /// Turns authentication on.
    pub cluster_secret_file: Option<PathBuf>,
    /// Turns TLS on, for the connections that the node accepts and those that it opens.
    pub tls: Option<TlsConfig>,
    /// The authorities from which clients must show a certificate.
    pub tls_client_ca: Option<PathBuf>,
    /// Allows listening beyond loopback without authentication.
    pub insecure: bool,
    /// Where actions and refusals are recorded, if not in the process's log.
    pub audit_log: Option<PathBuf>,
}

/// The settings of a master.
pub struct MasterConfig {
    /// Servers hear of them from the masters, and never have their secrets.
    pub tenants: Watched<Tenants>,
    /// Where finished apps are recorded, if not in the process's log.
    pub chargeback_log: Option<PathBuf>,
}
