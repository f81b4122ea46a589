//! One shuffle on a large simulated cluster, in which some servers are slow and some are replaced.
//! It prints its figures as one JSON object.

mod fleet;
mod shuffle;

use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use faro_sim::{now, simulate};
use serde_json::{Map, Value, json};
use tokio::time::sleep;

use crate::fleet::Fleet;
use crate::shuffle::Shuffle;

const IDLE_FOR: Duration = Duration::from_secs(10);

#[derive(Parser, Clone, Copy)]
struct Args {
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// A shuffle has ten maps for each server, and as many partitions
    #[arg(long, default_value_t = 200)]
    servers: usize,
    /// What a sound server's link carries each way
    #[arg(long, default_value_t = 256)]
    link_kib: u64,
    /// What each map writes
    #[arg(long, default_value_t = 2048)]
    map_kib: usize,
    /// Have no server be slow or replaced
    #[arg(long)]
    calm: bool,
}

fn main() -> ExitCode {
    let args = Args::parse();
    match simulate(args.seed, false, || run(args)).result {
        Ok(figures) => {
            println!("{:#}", Value::from(figures));
            ExitCode::SUCCESS
        }
        Err(story) => {
            eprintln!("{story}");
            ExitCode::FAILURE
        }
    }
}

async fn run(args: Args) -> Map<String, Value> {
    let fleet = Fleet::start(args.servers, args.link_kib << 10, args.calm).await;
    let shuffle = Shuffle::plan(&fleet, 10 * args.servers as u32, args.map_kib << 10).await;
    let mut figures = Map::new();
    let mut measure = async |phase: &str, work: &mut (dyn Future<Output = ()> + Unpin)| {
        let (began, master_bytes) = (now(), fleet.master_bytes());
        work.await;
        let seconds = (now() - began).as_secs_f64();
        let master_kib = (fleet.master_bytes() - master_bytes) as f64 / 1024.0;
        let mut note = |name, value| figures.insert(format!("{phase}, {name}"), json!(value));
        note("master sends KiB/s", master_kib / seconds);
        if phase != "idle" {
            note("s", seconds);
            note(
                "share of capacity",
                shuffle.bytes() as f64 / seconds / fleet.capacity(),
            );
        }
    };
    let work = async {
        measure("idle", &mut Box::pin(sleep(IDLE_FOR))).await;
        measure("push", &mut Box::pin(shuffle.push())).await;
        let busiest = fleet.busiest_to_mean().await;
        measure("fetch", &mut Box::pin(shuffle.fetch())).await;
        busiest
    };
    let busiest = tokio::select! {
        busiest = work => busiest,
        never = fleet.replace_servers() => never,
    };
    figures.insert("busiest server to mean".into(), json!(busiest));
    figures.insert("servers replaced".into(), json!(fleet.replaced.get()));
    figures
}
