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
    let (path, role) = match (args.secret_file, args.cluster_secret_file) {
        (Some(path), _) => (path, Role::TenantViewer),
        (None, Some(path)) => (path, Role::Viewer),
        // The parser cannot require one of the two, since it would not count a settings file's.
        (None, None) => {
            let advice = "give --cluster-secret-file, or a tenant's --secret-file\n";
            clap::Error::raw(ErrorKind::MissingRequiredArgument, advice).exit()
        }
    };
    let secrets = Secrets::read(&path).map_err(|cause| anyhow!(cause))?;
    let token = secrets.sign(&Host::real(), role, "", args.ttl);
    // Release 0.1.0 ignores the variable here, so it must not narrow a token.
    if role == Role::Viewer && std::env::var_os("FARO_SECRET_FILE").is_some() {
        let warning = "this token shows all tenants' apps; for one tenant's, pass --secret-file";
        let _ = writeln!(std::io::stderr(), "faro: warning: {warning}");
    }
    Ok(writeln!(std::io::stdout(), "{}", token.expose())?)
}
