//! Seeded runs of puts, reads, pins, removals, faults and crashes, checked against an oracle.
//!
//! `FARO_SEEDS=17` replays one run, and `FARO_SEEDS=0..5000` searches further.

mod inputs;
mod oracle;
mod world;

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use world::World;

const STEPS: usize = 150;
const DEFAULT_SEEDS: Range<u64> = 0..30;

fn chosen_seeds() -> Option<Range<u64>> {
    let text = std::env::var("FARO_SEEDS").ok()?;
    let number = |text: &str| text.parse::<u64>().expect("FARO_SEEDS is N or FROM..TO");
    Some(match text.split_once("..") {
        Some((from, to)) => number(from)..number(to),
        None => number(&text)..number(&text) + 1,
    })
}

/// Returns how often each thing happened, and a hash of each disk's operations.
fn run(seed: u64) -> (BTreeMap<&'static str, u64>, Vec<u64>) {
    println!("FARO_SEEDS={seed}");
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let running = async {
        let mut world = World::new(seed).await;
        for _ in 0..STEPS {
            let step = tokio::time::timeout(Duration::from_secs(500), world.step());
            step.await.expect("a step hangs");
        }
        world.finish().await;
        world
    };
    let world = runtime
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(running);
    let mut counts = BTreeMap::from([
        ("eviction", world.evicted_bytes),
        ("merge", world.merged_bytes),
        ("stop into the journal", world.journaled_stops),
    ]);
    for (event, count) in world
        .disks
        .iter()
        .flat_map(|disk| disk.lock().counts.clone())
    {
        *counts.entry(event).or_default() += count;
    }
    (
        counts,
        world.disks.iter().map(|disk| disk.lock().trace).collect(),
    )
}

#[test]
fn every_read_is_exact_or_an_error_and_the_budget_comes_back() {
    if let Some(seeds) = chosen_seeds() {
        return seeds.for_each(|seed| drop(run(seed)));
    }
    let runs: Vec<_> = DEFAULT_SEEDS.map(run).collect();
    for event in [
        "eviction",
        "merge",
        "stop into the journal",
        "short read",
        "short write",
        "ENOSPC",
        "EIO",
        "failed sync",
        "torn write",
    ] {
        let seen = runs
            .iter()
            .filter(|(counts, _)| counts.get(event) > Some(&0))
            .count();
        assert!(seen * 3 >= runs.len(), "only {seen} runs had a {event}");
    }
}

#[test]
fn a_seed_replays_operation_for_operation() {
    assert_eq!(run(2), run(2));
}
