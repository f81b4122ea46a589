//! `faro standalone`, `master` and `server`.

use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use faro_blockstore::{BlockStore, Bucket, ErrorKind, IoMode, StoreConfig};
use faro_client::ClientConfig;
use faro_client::internal::{Cluster, Dialer, Watched};
use faro_proto::tasks::Supervisor;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::TcpListener;

use super::access::DEFAULT_MASTER;
use super::port::{Guard, PortArgs};
use super::signals::Starting;
use crate::descriptors::Descriptors;
use crate::json_log::JsonLog;
use crate::master::Master;
use crate::security::Tenants;
use crate::server::{Server, Settings};
use crate::settings::Source;
use crate::{listen, values};

#[derive(Args)]
pub struct MasterArgs {
    /// Where to listen; port 0 picks a free one
    #[arg(long, env = "FARO_LISTEN", value_name = "HOST:PORT", default_value = DEFAULT_MASTER)]
    listen: String,
    /// Where each finished app's use is recorded [default: the process's log]
    #[arg(long, env = "FARO_CHARGEBACK_LOG", value_name = "FILE")]
    chargeback_log: Option<PathBuf>,
    #[command(flatten)]
    port: PortArgs,
}

#[derive(Args)]
pub struct StandaloneArgs {
    /// A folder for data, one for each disk
    #[arg(
        long = "dir",
        env = "FARO_DIR",
        value_name = "DIR",
        value_delimiter = ',',
        default_value = "faro-data"
    )]
    dirs: Vec<PathBuf>,
    #[command(flatten)]
    options: ServerOptions,
    #[command(flatten)]
    master: MasterArgs,
}

#[derive(Args)]
pub struct ServerArgs {
    /// All masters; one name may stand for several
    #[arg(
        long,
        env = "FARO_MASTERS",
        value_name = "HOST:PORT",
        value_delimiter = ',',
        required = true
    )]
    masters: Vec<String>,
    /// A folder for data, one for each disk
    #[arg(
        long = "dir",
        env = "FARO_DIR",
        value_name = "DIR",
        value_delimiter = ',',
        required = true
    )]
    dirs: Vec<PathBuf>,
    /// Where to listen; port 0 picks a free one
    #[arg(
        long,
        env = "FARO_LISTEN",
        value_name = "HOST:PORT",
        default_value = "127.0.0.1:0"
    )]
    listen: String,
    #[command(flatten)]
    options: ServerOptions,
    #[command(flatten)]
    port: PortArgs,
}

#[derive(Args)]
struct ServerOptions {
    /// The memory budget [default: 60% of the container's limit, or else a quarter of the host's
    /// memory]
    #[arg(long, env = "FARO_MEMORY", value_name = "SIZE", value_parser = values::size)]
    memory: Option<u64>,
    /// Where clients reach this server [default: where it listens, or this host's name if that is
    /// every interface]
    #[arg(long, env = "FARO_ADVERTISE", value_name = "HOST:PORT", value_parser = values::advertised)]
    advertise: Option<String>,
    /// Apps can ask for labels, and replicas are spread over zone, rack and host [default:
    /// host=this host's name]
    #[arg(long = "label", env = "FARO_LABEL", value_name = "KEY=VALUE", value_delimiter = ',', value_parser = values::label)]
    labels: Vec<(String, String)>,
    /// The most that a repair copies in a second; 0 turns repair off
    #[arg(long, env = "FARO_REPAIR_RATE", value_name = "SIZE", value_parser = values::size, default_value = "64MiB")]
    repair_rate: u64,
    /// The space to leave free on each disk [default: 5% of it, up to 4 GiB]
    #[arg(long, env = "FARO_DISK_RESERVE", value_name = "SIZE", value_parser = values::size)]
    disk_reserve: Option<u64>,
    /// The most to store on each disk [default: no limit]
    #[arg(long, env = "FARO_DISK_LIMIT", value_name = "SIZE", value_parser = values::size)]
    disk_limit: Option<u64>,
    /// Where data goes when the disks fill up, and in a drain: s3://, gs://, az:// or file://. The
    /// same on all servers
    #[arg(long, env = "FARO_OBJECT_STORE", value_name = "URL")]
    object_store: Option<String>,
    /// How to reach the disks: auto, uring or plain
    #[arg(long, env = "FARO_IO", value_name = "MODE", default_value = "auto")]
    io: IoMode,
}

impl MasterArgs {
    async fn start(&self, source: &Source) -> Result<(TcpListener, Guard, Arc<Master>)> {
        let listener = listen::bind(&self.listen).await?;
        let guard = self
            .port
            .guard(listener.local_addr()?, source.watch_tenants()?)?;
        let dialer = Dialer::new(self.port.access.tls()?, &Supervisor::default())?;
        let chargeback = JsonLog::open("chargeback", "finished", self.chargeback_log.clone())?;
        let master = Master::start(guard.gate.clone(), dialer, chargeback);
        Ok((listener, guard, master))
    }
}

impl ServerOptions {
    /// With no `masters`, the process is its own.
    async fn start(
        self,
        local: SocketAddr,
        masters: Option<Vec<String>>,
        dirs: Vec<PathBuf>,
        (port, guard): (&PortArgs, &Guard),
    ) -> Result<Arc<Server>> {
        let host = rustix::system::uname()
            .nodename()
            .to_string_lossy()
            .into_owned();
        let address = match self.advertise {
            Some(address) => address,
            None if local.ip().is_unspecified() => format!("{host}:{}", local.port()),
            None => local.to_string(),
        };
        let tls = port.access.tls()?;
        // A certificate names what is advertised.
        let itself = tls
            .as_ref()
            .map_or(over_loopback(local).to_string(), |_| address.clone());
        let mut config = ClientConfig::new(masters.unwrap_or_else(|| vec![itself]));
        config.tls = tls;
        let cluster = Cluster::with_secrets(config, guard.gate.secrets.clone())?;

        let bucket = self.object_store.as_deref().map(Bucket::open).transpose()?;
        if let Some(bucket) = &bucket {
            check(bucket).await?;
        }
        let mut config = StoreConfig::new(dirs);
        config.bucket.clone_from(&bucket);
        config.memory_bytes = self.memory;
        config.disk_reserve_bytes = self.disk_reserve;
        config.disk_limit_bytes = self.disk_limit;
        config.io = self.io;
        config.max_open_files = Descriptors::divide(true).store;
        let store = BlockStore::open(config).await?;
        tracing::info!("server {} serves at {address}", store.server_id());

        let own_label = [("host".to_owned(), host)];
        let settings = Settings {
            address,
            labels: own_label.into_iter().chain(self.labels).collect(),
            repair_bytes_per_second: self.repair_rate,
            bucket,
        };
        Ok(Server::start(settings, store, cluster, guard.gate.clone()))
    }
}

pub async fn master(args: MasterArgs, source: &Source) -> Result<()> {
    let start = prepare()?;
    let (listener, guard, master) = args.start(source).await?;
    let stop = start.end();
    announce(listener.local_addr()?);
    tokio::spawn(args.port.port(guard, Some(master), None).serve(listener));
    stop.await;
    Ok(())
}

pub async fn server(args: ServerArgs) -> Result<()> {
    let start = prepare()?;
    let listener = listen::bind(&args.listen).await?;
    let local = listener.local_addr()?;
    // Servers hear of tenants from the masters, and never have their secrets.
    let guard = args
        .port
        .guard(local, Watched::fixed(Tenants::new(Default::default())))?;
    let starting = args
        .options
        .start(local, Some(args.masters), args.dirs, (&args.port, &guard));
    let server = starting.await?;
    let stop = start.end();
    tokio::spawn(
        args.port
            .port(guard, None, Some(server.clone()))
            .serve(listener),
    );
    announce(local);
    server.run_until(stop).await
}

pub async fn standalone(args: StandaloneArgs, source: &Source) -> Result<()> {
    let start = prepare()?;
    let (listener, guard, master) = args.master.start(source).await?;
    let (local, port) = (listener.local_addr()?, &args.master.port);
    let server = args
        .options
        .start(local, None, args.dirs, (port, &guard))
        .await?;
    let mut stop = Box::pin(start.end());
    tokio::spawn(
        port.port(guard, Some(master), Some(server.clone()))
            .serve(listener),
    );
    let serving = async {
        tokio::select! {
            () = &mut stop => {}
            () = server.registered() => {
                announce(local);
                stop.await;
            }
        }
    };
    server.run_until(serving).await
}

/// A wrong setting stops the start. An outage must not keep the disks' data from its readers.
async fn check(bucket: &Bucket) -> Result<()> {
    match tokio::time::timeout(Duration::from_secs(10), bucket.check()).await {
        Ok(Ok(())) => {}
        Ok(Err(error)) if error.kind() == ErrorKind::Invalid => return Err(error.into()),
        Ok(Err(error)) => tracing::warn!("{error}; starting all the same"),
        Err(_) => tracing::warn!("{bucket} does not answer; starting all the same"),
    }
    Ok(())
}

/// Readies the process for serving.
fn prepare() -> Result<Starting> {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum,
            maximum,
        },
    ) {
        tracing::warn!("cannot raise the limit on open files: {error}");
    }
    Ok(Starting::begin()?)
}

fn over_loopback(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

/// Scripts wait for this line. A closed or stalled standard output is no reason not to serve.
fn announce(address: SocketAddr) {
    std::thread::spawn(move || writeln!(std::io::stdout(), "listening on {address}"));
}
