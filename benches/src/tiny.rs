//! Leaves tiny shuffles on a cluster, as a streaming job does, and then times one large push.

use std::time::{Duration, Instant};

use anyhow::Result;
use faro_client::{
    App, Attempt, Client, ClientConfig, Codec, ShuffleId, ShuffleOptions, WriterOptions,
};
use futures::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};

const TINY_BYTES: usize = 200;

/// Each map of the large shuffle writes 1 MiB.
const PARTITIONS: u32 = 16;
const BLOCK_BYTES: usize = 64 << 10;

const CONCURRENCY: usize = 4;
const LEASE: Duration = Duration::from_secs(3600);

#[derive(clap::Args)]
pub struct Args {
    /// The master's address
    #[arg(long)]
    master: String,
    /// How many shuffles of 200 bytes are written first
    #[arg(long)]
    shuffles: u32,
    /// The size of the push that follows
    #[arg(long, default_value_t = 0)]
    push_mib: u32,
}

pub async fn run(args: Args) -> Result<Value> {
    let client = Client::new(ClientConfig::new(vec![args.master]))?;
    let app = client.open_app("tiny".parse()?, LEASE).await?;
    let tiny = ShuffleOptions::new(1, 1);
    for_each(args.shuffles, async |id| {
        write(&client, &app, ShuffleId(id), &tiny, TINY_BYTES).await
    })
    .await?;
    let began = Instant::now();
    if args.push_mib > 0 {
        let large = ShuffleOptions::new(args.push_mib, PARTITIONS);
        write(&client, &app, ShuffleId(args.shuffles), &large, BLOCK_BYTES).await?;
    }
    Ok(json!({"push_seconds": began.elapsed().as_secs_f64()}))
}

async fn for_each(count: u32, task: impl AsyncFn(u32) -> Result<()>) -> Result<()> {
    let tasks = stream::iter(0..count).map(|number| task(number));
    tasks.buffer_unordered(CONCURRENCY).try_collect().await
}

async fn write(
    client: &Client,
    app: &App,
    id: ShuffleId,
    shape: &ShuffleOptions,
    block_bytes: usize,
) -> Result<()> {
    let handle = app.create_shuffle(id, shape).await?;
    let (mut options, block) = (WriterOptions::default(), vec![1; block_bytes]);
    options.codec = Codec::None;
    for_each(shape.maps, async |map| {
        let id = map.into();
        let mut writer = client.writer(&handle, Attempt { map, id }, &options);
        for partition in 0..shape.partitions {
            writer.write(partition, &block).await?;
        }
        writer.finish().await?;
        Ok(())
    })
    .await
}
