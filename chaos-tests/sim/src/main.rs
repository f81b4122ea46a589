//! Runs the search for a range of seeds, each in a process of its own so that it replays exactly.

use std::ops::Range;
use std::process::{ExitCode, Stdio};
use std::time::{Duration, Instant};

use clap::Parser;
use faro_sim::{search, simulate};
use futures::{StreamExt, stream};
use tokio::process::Command;

/// A seed that takes this much real time is spinning while its simulated time stands still.
const SEED_WITHIN: Duration = Duration::from_secs(600);

#[derive(Parser)]
struct Args {
    /// One seed, or those from A up to B as A..B
    #[arg(value_parser = seeds)]
    seeds: Range<u64>,
    /// Print all that happens, with the nodes' own logs
    #[arg(long)]
    verbose: bool,
    /// Stop at the first seed that fails
    #[arg(long)]
    fail_fast: bool,
    /// Run the seed in this process, and print its faults, simulated milliseconds and trace
    #[arg(long, hide = true)]
    here: bool,
}

fn seeds(text: &str) -> Result<Range<u64>, String> {
    let parse = || match text.split_once("..") {
        Some((from, to)) => Some(from.parse().ok()?..to.parse().ok()?),
        None => text
            .parse()
            .ok()
            .and_then(|seed: u64| Some(seed..seed.checked_add(1)?)),
    };
    parse()
        .filter(|seeds| !seeds.is_empty())
        .ok_or_else(|| "expected a seed, or A..B with A below B".to_owned())
}

fn main() -> ExitCode {
    let args = Args::parse();
    let has_passed = match args.here {
        true => run_here(args.seeds.start, args.verbose),
        false => run_all(&args),
    };
    ExitCode::from(u8::from(!has_passed))
}

fn run_here(seed: u64, is_verbose: bool) -> bool {
    let outcome = simulate(seed, is_verbose, search);
    match &outcome.result {
        Ok(faults) => println!("{faults} {} {}", outcome.elapsed.as_millis(), outcome.trace),
        Err(story) => println!("{story}"),
    }
    outcome.result.is_ok()
}

#[tokio::main(flavor = "current_thread")]
async fn run_all(args: &Args) -> bool {
    let (started, cores) = (
        Instant::now(),
        std::thread::available_parallelism().unwrap().get(),
    );
    let runs = stream::iter(args.seeds.clone())
        .map(async |seed| (seed, run_apart(seed, args.verbose).await));
    let mut runs = runs.buffer_unordered(if args.verbose { 1 } else { cores });
    let (mut passed, mut failed, mut faults, mut simulated_ms, mut traces) = (0, 0, 0, 0, 0);
    while let Some((seed, outcome)) = runs.next().await {
        match outcome {
            Ok([struck, elapsed_ms, trace]) => {
                (passed, faults, simulated_ms, traces) = (
                    passed + 1,
                    faults + struck,
                    simulated_ms + elapsed_ms,
                    traces ^ trace,
                );
            }
            Err(story) => {
                println!(
                    "Seed {seed} fails. To see all of it: make sim SEEDS={seed} ARGS=--verbose\n{story}"
                );
                failed += 1;
                if args.fail_fast {
                    break;
                }
            }
        }
    }
    println!(
        "{passed} seeds passed and {failed} failed: {faults} faults in {:.1} simulated hours and {:.0} real seconds (trace {traces:016x})",
        simulated_ms as f64 / 3.6e6,
        started.elapsed().as_secs_f64()
    );
    failed == 0
}

async fn run_apart(seed: u64, is_verbose: bool) -> Result<[u64; 3], String> {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args([&seed.to_string(), "--here"])
        .args(is_verbose.then_some("--verbose"));
    let child = command
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .unwrap();
    let output = tokio::time::timeout(SEED_WITHIN, child.wait_with_output()).await;
    let output = output
        .map_err(|_| format!("It has not ended in {SEED_WITHIN:?} of real time."))?
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    if !output.status.success() {
        return Err(format!("{text}It ended with {}.\n", output.status));
    }
    let figures: Vec<u64> = text
        .split_whitespace()
        .map(|figure| figure.parse().unwrap())
        .collect();
    Ok(figures.try_into().unwrap())
}
