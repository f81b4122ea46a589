//! A real master under a large cluster's load: its memory, how fast it plans, and how soon it
//! knows everything again after a crash.

mod load;
mod process;
mod server;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use clap::value_parser;
use faro_proto::wire::pb;
use rustix::process::{Resource, getrlimit, setrlimit};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use process::Master;
use server::Server;

const PAUSE_BETWEEN_PLANS: Duration = Duration::from_millis(5);
const REPORTS_WITHIN: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub struct Args {
    /// The `faro` program
    #[arg(long)]
    faro: PathBuf,
    /// How many servers report, each on a connection of its own
    #[arg(long, default_value_t = 1000, value_parser = value_parser!(u32).range(1..))]
    servers: u32,
    /// How many shuffles they hold
    #[arg(long, default_value_t = 10_000, value_parser = value_parser!(u32).range(1..))]
    shuffles: u32,
    /// How many plans are timed
    #[arg(long, default_value_t = 1000, value_parser = value_parser!(u32).range(1..))]
    plans: u32,
}

/// Simulated servers, which stop when this is dropped.
struct Fleet {
    servers: JoinSet<()>,
    accepted: watch::Receiver<u32>,
}

impl Fleet {
    /// Starts a server for each list of tiles, and waits until the master has heard from all.
    async fn start(master: &Master, address: &str, tiles: Vec<Vec<pb::HeldTile>>) -> Result<Self> {
        let (count, accepted) = watch::channel(0);
        let mut servers = JoinSet::new();
        for (id, tiles) in (1..).zip(tiles) {
            let address = address.to_owned();
            let server = Server::new(master.link()?, pb::ServerRef { id, address }, tiles);
            servers.spawn(server.run(count.clone()));
        }
        let mut fleet = Self { servers, accepted };
        fleet.await_whole_reports(0).await?;
        Ok(fleet)
    }

    async fn await_whole_reports(&mut self, before: u32) -> Result<()> {
        let goal = before + self.servers.len() as u32;
        let all = self.accepted.wait_for(|&count| count >= goal);
        let all = timeout(REPORTS_WITHIN, all).await;
        all.context("the master does not take every server's report")??;
        Ok(())
    }
}

pub async fn run(args: Args) -> Result<Value> {
    // The master inherits this.
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    setrlimit(Resource::Nofile, files)?;
    // Nothing here makes the master call a server, but the address should be nobody else's.
    let unanswered = TcpListener::bind("127.0.0.1:0").await?;
    let address = unanswered.local_addr()?.to_string();

    let master = Master::start(&args.faro, "127.0.0.1:0").await?;
    let mut link = master.link()?;
    let mut tiles = vec![Vec::new(); args.servers as usize];
    let mut empty = Fleet::start(&master, &address, tiles.clone()).await?;
    let mut holders = Vec::new();
    for number in 0..args.shuffles {
        let placed = load::place(&mut link, number).await?;
        holders.push(placed.iter().map(|(id, _)| *id).collect::<Vec<_>>());
        for (id, tile) in placed {
            tiles[id as usize - 1].push(tile);
        }
    }
    empty.servers.shutdown().await;

    let master = Master::start(&args.faro, &master.kill().await?).await?;
    let mut fleet = Fleet::start(&master, &address, tiles).await?;
    let mut apps = JoinSet::new();
    for app in 0..args.shuffles.div_ceil(load::SHUFFLES_PER_APP) {
        apps.spawn(load::keep_alive(master.link()?, app));
    }
    let (started, cpu_before) = (Instant::now(), master.processor_seconds()?);
    let latencies = time_plans(&master, args.plans).await?;
    let cores = (master.processor_seconds()? - cpu_before) / started.elapsed().as_secs_f64();
    let peak_resident_bytes = master.peak_resident_bytes()?;

    let master_address = master.kill().await?;
    let (started, accepted) = (Instant::now(), *fleet.accepted.borrow());
    let master = Master::start(&args.faro, &master_address).await?;
    fleet.await_whole_reports(accepted).await?;
    let rebuild = started.elapsed();
    let mut link = master.link()?;
    for (number, holders) in (0..).zip(&holders) {
        load::check_holders(&mut link, number, holders).await?;
    }

    let percentile_ms = |percent: usize| {
        latencies[(latencies.len() * percent).div_ceil(100) - 1].as_secs_f64() * 1e3
    };
    Ok(json!({
        "servers": args.servers,
        "shuffles": args.shuffles,
        "tiles": holders.iter().map(Vec::len).sum::<usize>(),
        "peak_resident_bytes": peak_resident_bytes.max(master.peak_resident_bytes()?),
        "busy_cores": cores,
        "plan_p50_ms": percentile_ms(50),
        "plan_p99_ms": percentile_ms(99),
        "rebuild_seconds": rebuild.as_secs_f64(),
    }))
}

/// How long each plan took, sorted.
async fn time_plans(master: &Master, plans: u32) -> Result<Vec<Duration>> {
    let mut link = master.link()?;
    link.plan_shuffle(load::request(0)).await?;
    let mut latencies = Vec::new();
    for number in 0..plans {
        sleep(PAUSE_BETWEEN_PLANS).await;
        let started = Instant::now();
        link.plan_shuffle(load::request(number)).await?;
        latencies.push(started.elapsed());
    }
    latencies.sort_unstable();
    Ok(latencies)
}
