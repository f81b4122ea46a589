//! `faro token`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::Args;
use faro_host::Host;
use faro_net::Secrets;
use faro_proto::wire::pb::claims::Role;

use crate::settings::values;

#[derive(Args)]
pub struct TokenArgs {
    /// The secret of masters, servers and operators. It turns authentication on
    #[arg(long, env = "FARO_CLUSTER_SECRET_FILE", value_name = "FILE")]
    cluster_secret_file: PathBuf,
    /// How long it lasts. Replacing the cluster's secret ends it sooner
    #[arg(long, value_name = "TIME", value_parser = values::time, default_value = "30d")]
    ttl: Duration,
}

pub fn run(args: TokenArgs) -> Result<()> {
    let secrets = Secrets::read(&args.cluster_secret_file).map_err(|cause| anyhow!(cause))?;
    let token = secrets.sign(&Host::real(), Role::Viewer, "", args.ttl);
    Ok(writeln!(std::io::stdout(), "{}", token.expose())?)
}
