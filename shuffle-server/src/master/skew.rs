//! A shuffle's partition sizes, and how skewed they are.

use std::collections::BTreeMap;
use std::time::Duration;

use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId};
use serde_json::{Value, json};

use super::fanout::{Fanout, Server};

/// Walking a shuffle's indexes takes longer than other answers do.
const MEASURE_WITHIN: Duration = Duration::from_secs(20);
const BARS: u32 = 400;
const LARGEST: usize = 5;

/// Spark's adaptive execution calls a partition skewed at this many times the median.
const SKEW_FACTOR: u64 = 5;

pub async fn partition_sizes(
    fanout: &Fanout,
    servers: &[pb::ServerRef],
    app: &AppId,
    shuffle: ShuffleId,
) -> Value {
    let request = &pb::ShuffleRef {
        app: app.as_str().to_owned(),
        shuffle: shuffle.0,
    };

    let ask = |mut server: Server| async move { server.measure_partitions(request.clone()).await };
    let answers = fanout.ask_within(MEASURE_WITHIN, servers, ask).await;
    let mut sizes = BTreeMap::new();
    for (_, answer) in &answers {
        for (&partition, &bytes) in answer.partitions.iter().zip(&answer.bytes) {
            *sizes.entry(partition).or_default() += bytes;
        }
    }
    let mut summary = summarize(&sizes);
    summary["complete"] = (answers.len() == servers.len()).into();
    summary
}

/// Each bar is the largest of its partitions, so that no hot one is averaged away.
fn summarize(sizes: &BTreeMap<u32, u64>) -> Value {
    let last = sizes.keys().next_back();
    let partitions = last.map_or(0, |last| last.saturating_add(1));
    let width = partitions.div_ceil(BARS).max(1);
    let mut bars = vec![0; partitions.div_ceil(width) as usize];
    for (partition, &bytes) in sizes {
        if let Some(bar) = bars.get_mut((partition / width) as usize) {
            *bar = bytes.max(*bar);
        }
    }
    let mut by_size = Vec::from_iter(sizes.iter().map(|(&partition, &bytes)| (bytes, partition)));
    by_size.sort_unstable_by(|a, b| b.cmp(a));
    let (median, _) = by_size.get(by_size.len() / 2).copied().unwrap_or_default();
    let skewed_above = median.saturating_mul(SKEW_FACTOR);
    let largest = by_size.iter().take(LARGEST);
    json!({
        "partitions": partitions,
        "median_bytes": median,
        "skewed_above_bytes": skewed_above,
        "skewed_partitions": by_size.partition_point(|(bytes, _)| *bytes > skewed_above),
        "largest": Vec::from_iter(largest.map(|(bytes, partition)| json!({"partition": partition, "bytes": bytes}))),
        "partitions_per_bar": width,
        "bars": bars,
    })
}
