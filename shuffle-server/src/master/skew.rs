//! A shuffle's partition sizes, and how skewed they are.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use faro_proto::wire::pb;
use faro_proto::{AppId, ServerId, ShuffleId};
use serde_json::{Value, json};

use super::fanout::{Fanout, Server};
use crate::diagnosis::{self, SKEW_FACTOR};

/// Walking a shuffle's indexes takes longer than other answers do.
const MEASURE_WITHIN: Duration = Duration::from_secs(20);
const BARS: u32 = 400;
const LARGEST: usize = 5;

/// What the master knows of a shuffle without asking.
pub struct Shape {
    /// As planned.
    pub partitions: Option<u32>,
    /// What the whole app has written.
    pub app_bytes: u64,
    /// Each tile's number of replicas, and the server of each of its copies.
    pub tiles: Vec<(u32, Vec<pb::ServerRef>)>,
}

pub async fn partition_sizes(
    fanout: &Fanout,
    servers: &[pb::ServerRef],
    (app, shuffle): (&AppId, ShuffleId),
    shape: &Shape,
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
    summary["planned_partitions"] = shape.partitions.into();
    summary["total_bytes"] = sizes.values().sum::<u64>().into();
    summary["hot_partitions"] = hot_partitions(&sizes, shape);
    let has_answered = |copy: &&pb::ServerRef| answers.iter().any(|(it, _)| it.id == copy.id);
    let copies = shape.tiles.iter().flat_map(|(_, copies)| copies);
    let unmeasured = Vec::from_iter(copies.clone().filter(|it| !has_answered(it)));
    // After a failover, a tile has more holders than replicas, and each may have only a part.
    let is_missing = |(replicas, copies): &&(u32, Vec<_>)| {
        let silent = copies.iter().filter(|it| !has_answered(it)).count();
        silent > 0 && silent >= copies.len().min(*replicas as usize)
    };
    let silent = BTreeMap::from_iter(unmeasured.iter().map(|it| (it.id, &it.address)));
    let server = |(id, address)| json!({"id": ServerId(id).to_string(), "address": address});
    summary["copies"] = copies.count().into();
    summary["missing_tiles"] = shape.tiles.iter().filter(is_missing).count().into();
    summary["missing_copies"] = unmeasured.len().into();
    summary["missing_servers"] = silent.into_iter().map(server).collect();
    summary
}

/// Compares each partition with the mean of all others. Unlike the median in [`summarize`], that
/// counts the empty ones too.
fn hot_partitions(sizes: &BTreeMap<u32, u64>, shape: &Shape) -> Value {
    let seen = partitions_seen(sizes);
    let sizes = sizes.iter().map(|(&partition, &bytes)| (partition, bytes));
    let total = sizes.clone().map(|(_, bytes)| bytes).sum();
    let partitions = shape.partitions.unwrap_or(0).max(seen);
    let hot = diagnosis::hot_partitions(sizes, total, partitions, shape.app_bytes.max(total));
    let entry = |&(partition, bytes): &(u32, u64)| json!({"partition": partition, "bytes": bytes});
    hot.iter().take(LARGEST).map(entry).collect()
}

/// One more than the highest partition that holds anything.
fn partitions_seen(sizes: &BTreeMap<u32, u64>) -> u32 {
    let last = sizes.keys().next_back();
    last.map_or(0, |last| last.saturating_add(1))
}

/// Each bar is the largest of its partitions, so that no hot one is averaged away.
fn summarize(sizes: &BTreeMap<u32, u64>) -> Value {
    let partitions = partitions_seen(sizes);
    let width = partitions.div_ceil(BARS).max(1);
    let mut bars = vec![0; partitions.div_ceil(width) as usize];
    for (partition, &bytes) in sizes {
        if let Some(bar) = bars.get_mut((partition / width) as usize) {
            *bar = bytes.max(*bar);
        }
    }
    let mut by_size = Vec::from_iter(sizes.iter().map(|(&partition, &bytes)| (bytes, partition)));
    by_size.sort_unstable_by_key(|&(bytes, partition)| (Reverse(bytes), partition));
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
