//! Pushes shuffles of an exact shape, perhaps through relays, and times each map.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use faro_client::{
    App, Attempt, Buffering, Client, ClientConfig, Codec, ShuffleHandle, ShuffleId, ShuffleOptions,
    WriterOptions,
};
use faro_net::{Environment, Listener, Network, Socket};
use futures::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::relay::route;

const LEASE: Duration = Duration::from_secs(3600);

/// Together, 64 apps write 26 KB a second.
const TRICKLE_BYTES: usize = 208;
const TRICKLE_EVERY: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Args {
    /// The master's address
    #[arg(long)]
    master: String,
    #[arg(long)]
    app: String,
    #[arg(long, default_value_t = 1)]
    shuffles: u32,
    /// The maps of each shuffle
    #[arg(long, default_value_t = 1)]
    maps: u32,
    #[arg(long, default_value_t = 16)]
    partitions: u32,
    #[arg(long)]
    map_bytes: usize,
    #[arg(long, default_value_t = 1)]
    replicas: u32,
    /// How many maps of a shuffle run at once, and how many shuffles
    #[arg(long, default_value_t = 4)]
    tasks: usize,
    /// Do it all once before, untimed, on the same connections
    #[arg(long)]
    warm: bool,
    /// How many other apps meanwhile write a few bytes now and then
    #[arg(long, default_value_t = 0)]
    trickles: u32,
    /// Reach a server through a relay, which other servers do not
    #[arg(long, value_name = "SERVER=RELAY", value_parser = route)]
    via: Vec<(SocketAddr, SocketAddr)>,
}

/// The real network, with other ways to some addresses.
#[derive(Debug)]
struct Detours(Arc<dyn Network>, HashMap<SocketAddr, SocketAddr>);

#[tonic::async_trait]
impl Network for Detours {
    async fn resolve(&self, address: &str) -> io::Result<Vec<SocketAddr>> {
        self.0.resolve(address).await
    }

    async fn connect(&self, address: SocketAddr) -> io::Result<Box<dyn Socket>> {
        (self.0.connect(*self.1.get(&address).unwrap_or(&address))).await
    }

    fn listen(&self, address: SocketAddr) -> io::Result<Box<dyn Listener>> {
        self.0.listen(address)
    }
}

impl Args {
    fn client(&self) -> Result<Client> {
        let mut environment = Environment::real();
        let detours = self.via.iter().copied().collect();
        environment.network = Arc::new(Detours(environment.network, detours));
        let config = ClientConfig::new(vec![self.master.clone()]);
        Ok(Client::new_in(config, None, &environment)?)
    }
}

pub async fn run(args: Args) -> Result<Value> {
    let (client, other_client) = (args.client()?, args.client()?);
    for number in 0..args.trickles {
        let id = format!("{} trickle {number}", args.app).parse()?;
        let app = other_client.open_app(id, LEASE).await?;
        let handle = (app.create_shuffle(ShuffleId(0), &ShuffleOptions::new(1, 1))).await?;
        let delay = TRICKLE_EVERY * number / args.trickles;
        tokio::spawn(trickle(other_client.clone(), handle, delay));
    }
    let app = client.open_app(args.app.parse()?, LEASE).await?;
    if args.warm {
        push(&client, &app, &args, args.shuffles).await?;
        for id in args.shuffles..2 * args.shuffles {
            app.remove_shuffle(ShuffleId(id), args.maps.into()).await?;
        }
    }
    Ok(json!({"spans": push(&client, &app, &args, 0).await?}))
}

async fn trickle(client: Client, handle: ShuffleHandle, delay: Duration) {
    sleep(delay).await;
    for map in 0.. {
        let (written, ()) = tokio::join!(
            write(&client, &handle, map, &[1; TRICKLE_BYTES]),
            sleep(TRICKLE_EVERY)
        );
        if let Err(error) = written {
            eprintln!("a trickle failed: {error:#}");
            std::process::exit(1);
        }
    }
}

/// Returns the seconds at which each map began and ended.
async fn push(client: &Client, app: &App, args: &Args, first_id: u32) -> Result<Vec<[f64; 2]>> {
    let mut shape = ShuffleOptions::new(args.maps, args.partitions);
    shape.replicas = args.replicas;
    let block = vec![1; args.map_bytes / args.partitions as usize];
    let (origin, spans) = (Instant::now(), RefCell::new(Vec::new()));
    for_each(args.shuffles, args.tasks, async |id| {
        let handle = app.create_shuffle(ShuffleId(first_id + id), &shape).await?;
        for_each(args.maps, args.tasks, async |map| {
            let began = origin.elapsed();
            write(client, &handle, map, &block).await?;
            let span = [began, origin.elapsed()].map(|time| time.as_secs_f64());
            spans.borrow_mut().push(span);
            Ok(())
        })
        .await
    })
    .await?;
    Ok(spans.into_inner())
}

async fn for_each(count: u32, at_once: usize, task: impl AsyncFn(u32) -> Result<()>) -> Result<()> {
    let tasks = stream::iter(0..count).map(|number| task(number));
    tasks.buffer_unordered(at_once).try_collect().await
}

async fn write(client: &Client, handle: &ShuffleHandle, map: u32, block: &[u8]) -> Result<()> {
    let mut options = WriterOptions::default();
    (options.codec, options.buffering) = (Codec::None, Buffering::Ordered);
    let id = map.into();
    let mut writer = client.writer(handle, Attempt { map, id }, &options);
    for partition in 0..handle.partitions() {
        writer.write(partition, block).await?;
    }
    writer.finish().await?;
    Ok(())
}
