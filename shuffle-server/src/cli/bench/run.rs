//! Runs the benchmark as an app of its own.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use faro_client::{App, AppId, Client, ShuffleId, ShuffleOptions};
use faro_proto::TileSpec;
use faro_proto::wire::pb::ServerState;

use super::own_server::OwnServer;
use super::report::Report;
use super::shape::Shape;
use super::workload::Workload;
use crate::cli::access::MastersArg;
use crate::cli::signals;
use crate::cli::table::show;
use crate::settings::values;

/// How long the data outlives a benchmark that is killed.
const LEASE: Duration = Duration::from_secs(60);

#[derive(Args)]
pub struct BenchArgs {
    #[command(flatten)]
    masters: MastersArg,
    /// Measure the disk under this folder instead, through a server that lasts as long as the run
    #[arg(long)]
    dir: Option<PathBuf>,
    /// That server's memory budget. The rest of the shuffle goes to the disk
    #[arg(long, value_name = "SIZE", value_parser = values::size, default_value = "128MiB", requires = "dir")]
    memory: u64,
    /// Run as an app of this tenant, under its quotas
    #[arg(long, value_name = "NAME")]
    tenant: Option<String>,
    #[command(flatten)]
    shape: Shape,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

pub async fn run(args: BenchArgs) -> Result<()> {
    TileSpec::new(args.shape.level, args.shape.replicas)?;
    // Signals are caught before anything exists that an interruption would leave behind.
    let interruption = signals::stop()?;
    let report = match &args.dir {
        None => run_app(args.masters.client()?, &args, interruption).await?,
        Some(dir) => {
            let server = OwnServer::start(dir, args.memory).await?;
            let client = MastersArg::plain(server.address.clone()).client()?;
            let report = run_app(client, &args, interruption).await;
            let stopped = server.stop().await;
            report.and_then(|report| stopped.map(|()| report))?
        }
    };
    show(args.json, report.json(), report.table())
}

/// Removes the app however the run ends.
async fn run_app(
    client: Client,
    BenchArgs { tenant, shape, .. }: &BenchArgs,
    interruption: impl Future<Output = ()>,
) -> Result<Report> {
    let name = format!("faro-bench-{:016x}", rand::random::<u64>());
    let id = match tenant {
        Some(tenant) => AppId::new(&format!("{tenant}/{name}"))?,
        None => AppId::new(&name)?,
    };
    let app = client.open_app(id, LEASE).await?;
    let measured = tokio::select! {
        report = measure(&client, &app, *shape) => Some(report),
        () = interruption => None,
    };
    let removed = app.remove().await;
    let report = measured.transpose()?.context("interrupted")?;
    removed.with_context(|| format!("cannot remove app {}", app.id()))?;
    Ok(report)
}

async fn measure(client: &Client, app: &App, shape: Shape) -> Result<Report> {
    let status = client.cluster().status().await?;
    let infos = status.servers.iter().flat_map(|server| &server.info);
    let servers = infos.filter(|info| info.state() == ServerState::Up).count();
    ensure!(
        servers >= shape.replicas as usize,
        "--replicas {} needs as many servers, and the cluster has {servers} up",
        shape.replicas
    );
    let create = async |id, shape: Shape| -> Result<_> {
        let mut options = ShuffleOptions::new(shape.maps, shape.partitions);
        (options.level, options.replicas) = (shape.level, shape.replicas);
        let handle = app.create_shuffle(id, &options).await?;
        Ok(Workload::new(client.clone(), handle, shape))
    };

    let warm_up = create(ShuffleId(0), shape.warm_up()).await?;
    warm_up.push("warm-up").await?;
    warm_up.fetch("warm-up").await?;
    app.remove_shuffle(ShuffleId(0), u64::MAX).await?;

    let workload = create(ShuffleId(1), shape).await?;
    Ok(Report {
        shape,
        servers,
        push: workload.push("push").await?,
        fetch: workload.fetch("fetch").await?,
    })
}
