//! `faro token`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::Args;
use clap::error::ErrorKind;
use faro_host::Host;
use faro_net::Secrets;
use faro_proto::wire::pb::claims::Role;

use crate::settings::values;

#[derive(Args)]
pub struct TokenArgs {
    /// The secret of masters, servers and operators. It turns authentication on
    #[arg(long, env = "FARO_CLUSTER_SECRET_FILE", value_name = "FILE")]
    cluster_secret_file: Option<PathBuf>,
    /// A tenant's secret, for a token that shows only that tenant's apps
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// How long it lasts. Replacing the secret ends it sooner
    #[arg(long, value_name = "TIME", value_parser = values::time, default_value = "30d")]
    ttl: Duration,
}

pub fn run(args: TokenArgs) -> Result<()> {
    let (path, role, scope) = match (args.secret_file, args.cluster_secret_file) {
        (Some(path), _) => (path, Role::TenantViewer, "only that tenant's"),
        (None, Some(path)) => (path, Role::Viewer, "all tenants'"),
        // The parser cannot require one of the two, since it would not count a settings file's.
        (None, None) => {
            let advice = "give --cluster-secret-file, or a tenant's --secret-file\n";
            clap::Error::raw(ErrorKind::MissingRequiredArgument, advice).exit()
        }
    };
    let secrets = Secrets::read(&path).map_err(|cause| anyhow!(cause))?;
    let token = secrets.sign(&Host::real(), role, "", args.ttl);
    // The cluster's secret may have come from a variable or a settings file, unnoticed.
    let note = format!("this token, signed with {path:?}, shows {scope} apps");
    let _ = writeln!(std::io::stderr(), "{note}");
    Ok(writeln!(std::io::stdout(), "{}", token.expose())?)
}
