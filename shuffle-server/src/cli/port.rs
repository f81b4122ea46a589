//! The settings of a process's port, which masters and servers share.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::builder::BoolishValueParser;
use clap::{Args, value_parser};
use faro_client::internal::Watched;
use tokio_rustls::TlsAcceptor;

use super::access::Access;
use crate::http::Http;
use crate::json_log::JsonLog;
use crate::listen::Port;
use crate::master::Master;
use crate::security::{Audit, Gate, Tenants, watch_acceptor};
use crate::server::Server;
use crate::values;

#[derive(Args)]
pub struct PortArgs {
    /// The most connections at once
    #[arg(long, env = "FARO_MAX_CONNECTIONS", value_name = "N", default_value_t = 30_000, value_parser = value_parser!(u32).range(1..))]
    max_connections: u32,
    /// How long a connection may stay unused. Clients open another when they need one
    #[arg(long, env = "FARO_IDLE_TIMEOUT", value_name = "TIME", default_value = "10m", value_parser = values::time)]
    idle_timeout: Duration,
    #[command(flatten)]
    pub access: Access,
    /// Require of clients a certificate from these authorities, in PEM
    #[arg(
        long,
        env = "FARO_TLS_CLIENT_CA",
        value_name = "FILE",
        help_heading = "Security"
    )]
    tls_client_ca: Option<PathBuf>,
    /// Listen beyond loopback without authentication, so that anybody there may do anything
    #[arg(long, env = "FARO_INSECURE", value_parser = BoolishValueParser::new(), help_heading = "Security")]
    insecure: bool,
    /// Where operators' actions and refusals are recorded [default: the process's log]
    #[arg(
        long,
        env = "FARO_AUDIT_LOG",
        value_name = "FILE",
        help_heading = "Security"
    )]
    audit_log: Option<PathBuf>,
}

/// A port's protection, checked before anything is opened behind it.
pub struct Guard {
    pub gate: Arc<Gate>,
    tls: Option<Watched<TlsAcceptor>>,
}

impl PortArgs {
    pub fn guard(&self, local: SocketAddr, tenants: Watched<Tenants>) -> Result<Guard> {
        let secrets = self.access.secrets()?;
        let is_exposed = !local.ip().to_canonical().is_loopback();
        ensure!(
            !is_exposed || secrets.is_some() || self.insecure,
            "{} is beyond loopback: turn authentication on with --cluster-secret-file, or pass --insecure",
            local.ip()
        );
        let tls = match self.access.tls()?.map(|tls| tls.identity) {
            Some(Some(identity)) => Some(watch_acceptor(identity, self.tls_client_ca.clone())?),
            None if self.tls_client_ca.is_none() => None,
            _ => bail!("to listen with TLS, set all of tls-ca, tls-cert and tls-key"),
        };
        if is_exposed && secrets.is_some() && tls.is_none() {
            tracing::warn!("TLS is off, so tokens and data cross the network in the clear");
        }
        let audit = Audit::new(JsonLog::open("audit", "audit", self.audit_log.clone())?);
        let gate = Gate::new(secrets, tenants, audit);
        Ok(Guard { gate, tls })
    }

    pub fn port(
        &self,
        guard: Guard,
        master: Option<Arc<Master>>,
        server: Option<Arc<Server>>,
    ) -> Port {
        Port {
            http: Http::new(guard.gate.clone(), master, server.clone()),
            server,
            gate: guard.gate,
            tls: guard.tls,
            max_connections: self.max_connections as usize,
            idle_timeout: self.idle_timeout,
        }
    }
}
