//! What a cluster is made of, and the files that its processes read.

use std::path::Path;

use faro_client::{ClientConfig, TlsConfig};

use crate::Authority;

/// What `cluster.secret` starts with.
pub const CLUSTER_SECRET: &str = "the first secret of the cluster";

/// What to start.
#[derive(Debug, Clone)]
pub struct Shape {
    /// How many masters.
    pub masters: usize,
    /// How many servers.
    pub servers: usize,
    /// Each server's memory budget.
    pub memory: &'static str,
    /// Whether each server is reached through a [`Proxy`].
    pub proxied: bool,
    /// More flags for each server.
    pub flags: Vec<&'static str>,
    /// How many cores each server takes the machine to have, if not the true number.
    pub cores: Option<usize>,
    /// The text of `faro.toml`, which every process reads.
    pub settings: String,
    /// Turns authentication on, with `cluster.secret`. Tenants `a` and `b` can use `a.secret` and
    /// `b.secret`.
    pub authenticated: bool,
    /// Turns TLS on, with `ca.pem` and `identity.pem`.
    pub tls: bool,
}

impl Shape {
    /// One master, and servers with the smallest budget.
    pub fn servers(servers: usize) -> Self {
        Self {
            masters: 1,
            servers,
            memory: "32MiB",
            proxied: false,
            flags: Vec::new(),
            cores: None,
            settings: String::new(),
            authenticated: false,
            tls: false,
        }
    }

    /// The same behind proxies.
    pub fn proxied(servers: usize) -> Self {
        Self {
            proxied: true,
            ..Self::servers(servers)
        }
    }

    /// All of `faro.toml`, with `own` in place of [`Self::settings`].
    pub fn settings_with(&self, own: &str) -> String {
        let secret = "cluster-secret-file = 'cluster.secret'\n";
        let tls = "tls-ca = 'ca.pem'\ntls-cert = 'identity.pem'\ntls-key = 'identity.pem'\n";
        [
            secret.repeat(self.authenticated.into()),
            tls.repeat(self.tls.into()),
            own.to_owned(),
        ]
        .concat()
    }

    pub(crate) fn write_files(&self, folder: &Path, host: &str) {
        write(folder, "faro.toml", &self.settings_with(&self.settings));
        if self.authenticated {
            write(folder, "cluster.secret", CLUSTER_SECRET);
            write(folder, "a.secret", "the first secret of tenant a");
            write(folder, "b.secret", "the first secret of tenant b");
        }
        if self.tls {
            let authority = Authority::new("first");
            write(folder, "ca.pem", &authority.pem());
            write(folder, "identity.pem", &authority.issue(host, 2999));
        }
    }

    pub(crate) fn client_config(&self, folder: &Path, masters: &[String]) -> ClientConfig {
        let mut config = ClientConfig::new(masters.to_vec());
        config.tls = self.tls.then(|| {
            let mut tls = TlsConfig::new(folder.join("ca.pem"));
            tls.identity = Some((folder.join("identity.pem"), folder.join("identity.pem")));
            tls
        });
        config
    }
}

pub(crate) fn write(folder: &Path, name: &str, text: &str) {
    std::fs::write(folder.join("draft"), text).unwrap();
    std::fs::rename(folder.join("draft"), folder.join(name)).unwrap();
}
