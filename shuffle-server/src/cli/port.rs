//! The settings of a process's port, which masters and servers share.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::builder::BoolishValueParser;
use clap::{Args, value_parser};

use super::access::Access;
use crate::node::PortConfig;
use crate::settings::values;

#[derive(Args)]
pub struct PortArgs {
    /// The most connections at once
    #[arg(long, env = "FARO_MAX_CONNECTIONS", value_name = "N", default_value_t = 30_000, value_parser = value_parser!(u32).range(1..))]
    max_connections: u32,
    /// How long a connection may stay unused. Clients open another when they need one
    #[arg(long, env = "FARO_IDLE_TIMEOUT", value_name = "TIME", default_value = "10m", value_parser = values::time)]
    idle_timeout: Duration,
    // The heading also covers the flags that follow.
    #[command(flatten, next_help_heading = "Security")]
    access: Access,
    /// Require of clients a certificate from these authorities, in PEM
    #[arg(long, env = "FARO_TLS_CLIENT_CA", value_name = "FILE")]
    tls_client_ca: Option<PathBuf>,
    /// Listen beyond loopback without authentication, so that anybody there may do anything
    #[arg(long, env = "FARO_INSECURE", value_parser = BoolishValueParser::new())]
    insecure: bool,
    /// Where operators' actions and refusals are recorded [default: the process's log]
    #[arg(long, env = "FARO_AUDIT_LOG", value_name = "FILE")]
    audit_log: Option<PathBuf>,
}

impl PortArgs {
    pub fn config(self, listen: String) -> Result<PortConfig> {
        Ok(PortConfig {
            listen,
            max_connections: self.max_connections as usize,
            idle_timeout: self.idle_timeout,
            tls: self.access.tls()?,
            cluster_secret_file: self.access.cluster_secret_file,
            tls_client_ca: self.tls_client_ca,
            insecure: self.insecure,
            audit_log: self.audit_log,
        })
    }
}
