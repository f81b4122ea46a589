//! The settings with which a process reaches the cluster's others.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Error, Result, anyhow, bail};
use clap::Args;
use faro_client::{Client, ClientConfig};
use faro_net::{Cluster, Environment, Secrets, TlsConfig};
use faro_proto::wire::pb;

pub const DEFAULT_MASTER: &str = "127.0.0.1:7450";

#[derive(Args, Default)]
pub struct Access {
    /// The secret of masters, servers and operators. It turns authentication on
    #[arg(
        long,
        env = "FARO_CLUSTER_SECRET_FILE",
        value_name = "FILE",
        help_heading = "Security"
    )]
    pub cluster_secret_file: Option<PathBuf>,
    /// The authorities that sign masters' and servers' certificates, in PEM. It turns TLS on
    #[arg(
        long,
        env = "FARO_TLS_CA",
        value_name = "FILE",
        help_heading = "Security"
    )]
    tls_ca: Option<PathBuf>,
    /// This process's certificate chain, in PEM
    #[arg(
        long,
        env = "FARO_TLS_CERT",
        value_name = "FILE",
        help_heading = "Security"
    )]
    tls_cert: Option<PathBuf>,
    /// That certificate's private key, in PEM
    #[arg(
        long,
        env = "FARO_TLS_KEY",
        value_name = "FILE",
        help_heading = "Security"
    )]
    tls_key: Option<PathBuf>,
}

/// For the commands that call a cluster and end.
#[derive(Args, Default)]
pub struct MastersArg {
    /// The masters; one name may stand for several
    #[arg(long, env = "FARO_MASTERS", value_name = "HOST:PORT", value_delimiter = ',', default_value = DEFAULT_MASTER)]
    pub masters: Vec<String>,
    /// A tenant's secret, for the apps whose ids start with the tenant's name and /
    #[arg(
        long,
        env = "FARO_SECRET_FILE",
        value_name = "FILE",
        help_heading = "Security"
    )]
    secret_file: Option<PathBuf>,
    #[command(flatten)]
    access: Access,
}

impl Access {
    pub fn tls(&self) -> Result<Option<TlsConfig>> {
        let identity = match (self.tls_cert.clone(), self.tls_key.clone()) {
            (Some(chain), Some(key)) => Some((chain, key)),
            (None, None) => None,
            _ => bail!("tls-cert and tls-key go together"),
        };
        let Some(mut tls) = self.tls_ca.clone().map(TlsConfig::new) else {
            return identity.map_or(Ok(None), |_| Err(anyhow!("tls-cert needs tls-ca")));
        };
        tls.identity = identity;
        Ok(Some(tls))
    }
}

impl MastersArg {
    /// For a process of this command's own making, which has no security.
    pub fn plain(master: String) -> Self {
        Self {
            masters: vec![master],
            ..Self::default()
        }
    }

    pub fn connect(&self) -> Result<Arc<Cluster>> {
        Ok(self.client()?.cluster().clone())
    }

    /// The cluster's status, as far as this command's secret may see it.
    pub async fn visible_status(&self) -> Result<pb::ClusterStatus> {
        let cluster = self.connect()?;
        Ok(cluster.status_for(&cluster.credentials.of_viewer()).await?)
    }

    /// The records of one app, or with "" those of all, as far as this command's secret may see them.
    pub async fn describe_apps(&self, app: &str) -> Result<pb::AppRecords> {
        let cluster = self.connect()?;
        let bearer = cluster.credentials.of_viewer();
        Ok(faro_net::describe_apps(&cluster.masters, &bearer, app).await?)
    }

    pub fn client(&self) -> Result<Client> {
        let mut config = ClientConfig::new(self.masters.clone());
        config.secret_file.clone_from(&self.secret_file);
        config.tls = self.access.tls()?;
        let environment = Environment::real();
        let watch = |path| Secrets::watch(path, &environment.host).map_err(Error::msg);
        let secrets = self.access.cluster_secret_file.clone().map(watch);
        Ok(Client::new_in(config, secrets.transpose()?, &environment)?)
    }
}
