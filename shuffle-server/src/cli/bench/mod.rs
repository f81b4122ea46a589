//! `faro bench`: pushes one shuffle, fetches and verifies it, and removes it.

mod content;
mod own_server;
mod phase;
mod report;
mod workload;

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, value_parser};
use faro_client::internal::Cluster;
use faro_client::{App, AppId, ShuffleId, ShuffleOptions, StorageLevel};
use faro_proto::TileSpec;
use faro_proto::limits::MAX_PARTITIONS;
use faro_proto::wire::pb::ServerState;

use super::{MastersArg, signals, values};
use own_server::OwnServer;
use report::Report;
use workload::Workload;

/// How long the data outlives a benchmark that is killed.
const LEASE: Duration = Duration::from_secs(60);

const MAX_BLOCK_BYTES: u64 = 64 << 20;

/// Enough to open the connections and to touch the client's buffers once.
const WARM_UP_BYTES: u64 = 128 << 20;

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

#[derive(Args, Clone, Copy)]
struct Shape {
    /// How many maps are pushed
    #[arg(long, value_name = "N", default_value_t = 128, value_parser = value_parser!(u32).range(1..=1_000_000))]
    maps: u32,
    /// How many partitions are fetched, each by a reader of its own
    #[arg(long, value_name = "N", default_value_t = 128, value_parser = value_parser!(u32).range(1..=i64::from(MAX_PARTITIONS)))]
    partitions: u32,
    /// What each map writes to each partition, before compression
    #[arg(long = "block-size", value_name = "SIZE", default_value = "64KiB", value_parser = block_size)]
    block_bytes: usize,
    /// The share of the bytes that is redundant, for LZ4 to remove. At 0, blocks count as
    /// compressed already, and are sent as they are
    #[arg(long, value_name = "PERCENT", default_value_t = 0, value_parser = value_parser!(u8).range(..=100))]
    compressibility: u8,
    /// How many maps or readers run at once
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = value_parser!(u32).range(1..=1024))]
    concurrency: u32,
    /// MEMORY_AND_DISK, DISK_ONLY or MEMORY_ONLY
    #[arg(long, default_value_t)]
    level: StorageLevel,
    /// How many servers hold each slice, 1 to 3
    #[arg(long, value_name = "N", default_value_t = 1)]
    replicas: u32,
}

impl Shape {
    fn map_bytes(&self) -> u64 {
        u64::from(self.partitions) * self.block_bytes as u64
    }

    fn bytes(&self) -> u64 {
        self.map_bytes().saturating_mul(self.maps.into())
    }

    /// A small part of the same shuffle.
    fn warm_up(mut self) -> Self {
        let blocks = (WARM_UP_BYTES / self.block_bytes as u64).min(1 << 16) as u32;
        self.partitions = self.partitions.min(blocks);
        self.maps = self.maps.min(blocks / self.partitions);
        self
    }
}

fn block_size(text: &str) -> Result<usize, String> {
    match values::size(text)? {
        bytes @ 1..=MAX_BLOCK_BYTES => Ok(bytes as usize),
        _ => Err("expected 1 byte to 64 MiB".to_owned()),
    }
}

pub async fn run(args: BenchArgs) -> Result<()> {
    TileSpec::new(args.shape.level, args.shape.replicas)?;
    // Before anything exists that would have to be removed.
    let interruption = signals::stop()?;
    let report = match &args.dir {
        None => run_app(args.masters.connect()?, &args, interruption).await?,
        Some(dir) => {
            let server = OwnServer::start(dir, args.memory).await?;
            let cluster = MastersArg::plain(server.address.clone()).connect()?;
            let report = run_app(cluster, &args, interruption).await;
            let stopped = server.stop().await;
            report.and_then(|report| stopped.map(|()| report))?
        }
    };
    let text = match args.json {
        true => format!("{:#}\n", report.json()),
        false => report.table(),
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

/// Removes the app however the run ends.
async fn run_app(
    cluster: Arc<Cluster>,
    BenchArgs { tenant, shape, .. }: &BenchArgs,
    interruption: impl Future<Output = ()>,
) -> Result<Report> {
    let prefix = tenant
        .as_ref()
        .map_or(String::new(), |tenant| format!("{tenant}/"));
    let id = AppId::new(&format!(
        "{prefix}faro-bench-{:016x}",
        rand::random::<u64>()
    ))?;
    let app = cluster.client().open_app(id, LEASE).await?;
    let measured = tokio::select! {
        report = measure(&cluster, &app, *shape) => Some(report),
        () = interruption => None,
    };
    let removed = app.remove().await;
    let Some(report) = measured.transpose()? else {
        bail!("interrupted");
    };
    removed.with_context(|| format!("cannot remove app {}", app.id()))?;
    Ok(report)
}

async fn measure(cluster: &Arc<Cluster>, app: &App, shape: Shape) -> Result<Report> {
    let status = cluster.status().await?;
    let infos = status.servers.iter().flat_map(|server| &server.info);
    let servers = infos.filter(|info| info.state() == ServerState::Up).count();
    ensure!(
        servers >= shape.replicas as usize,
        "--replicas {} needs as many servers, and {servers} are up",
        shape.replicas
    );
    let create = async |id, shape: Shape| -> Result<_> {
        let mut options = ShuffleOptions::new(shape.maps, shape.partitions);
        (options.level, options.replicas) = (shape.level, shape.replicas);
        let handle = app.create_shuffle(id, &options).await?;
        Ok(Workload::new(cluster.clone(), handle, shape))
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
