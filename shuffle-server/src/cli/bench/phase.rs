//! Runs tasks a few at a time, and measures what they cost here and on the servers.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use faro_host::Host;
use faro_net::Cluster;
use faro_proto::wire::pb::Usage;
use futures::{StreamExt, TryStreamExt};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tokio_util::task::AbortOnDropHandle;

use super::shape::Shape;

/// The push or the fetch of a whole shuffle.
pub struct Phase {
    pub elapsed: Duration,
    /// How long each task took, sorted.
    latencies: Vec<Duration>,
    pub client_cpu: Duration,
    /// What each server reported before and after. It includes other apps' work.
    usage: Vec<(Usage, Usage)>,
}

impl Phase {
    /// Runs `count` tasks, which between them move all of `shape`'s bytes.
    pub async fn measure<F: Future<Output = Result<()>> + Send + 'static>(
        cluster: &Arc<Cluster>,
        label: &'static str,
        shape: Shape,
        count: u32,
        task: impl Fn(u32) -> F,
    ) -> Result<Self> {
        let style = "{prefix:7} {wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}";
        let bar = ProgressBar::new(shape.bytes())
            .with_style(ProgressStyle::with_template(style)?)
            .with_prefix(label)
            .with_finish(ProgressFinish::AndClear);
        let timed = |number| {
            let work = task(number);
            let running = AbortOnDropHandle::new(tokio::spawn(async {
                let started = Instant::now();
                work.await.map(|()| started.elapsed())
            }));
            async { running.await? }
        };

        let mut before = usage(cluster).await?;
        let (started, cpu_before) = (Instant::now(), Host::real().processor_time());
        let mut latencies: Vec<_> = futures::stream::iter(0..count)
            .map(timed)
            .buffer_unordered(shape.concurrency as usize)
            .inspect_ok(|_| bar.inc(shape.bytes() / u64::from(count)))
            .try_collect()
            .await?;
        let elapsed = started.elapsed();
        let client_cpu = Host::real().processor_time() - cpu_before;
        let after = usage(cluster).await?.into_iter();

        let usage = after.filter_map(|(server, after)| Some((before.remove(&server)?, after)));
        latencies.sort_unstable();
        Ok(Self {
            elapsed,
            latencies,
            client_cpu,
            usage: usage.collect(),
        })
    }

    /// The time within which this many of a hundred tasks ended.
    pub fn latency(&self, percent: usize) -> Duration {
        self.latencies[(self.latencies.len() * percent).div_ceil(100) - 1]
    }

    /// How much a counter rose, over all servers.
    pub fn on_servers(&self, counter: impl Fn(&Usage) -> u64) -> u64 {
        let rise = |(before, after): &(_, _)| counter(after).saturating_sub(counter(before));
        self.usage.iter().map(rise).sum()
    }
}

async fn usage(cluster: &Cluster) -> Result<HashMap<u64, Usage>> {
    let servers = cluster.status().await?.servers.into_iter();
    Ok(servers
        .filter_map(|server| Some((server.info?.id(), server.usage?)))
        .collect())
}
