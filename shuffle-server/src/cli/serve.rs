//! `faro standalone`, `master` and `server`.

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::Args;
use faro_blockstore::{Bucket, IoMode, StoreConfig};
use faro_host::Host;
use faro_net::Environment;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::access::DEFAULT_MASTER;
use super::port::PortArgs;
use super::signals::Starting;
use crate::node::{MasterConfig, Node, NodeConfig};
use crate::server::ServerConfig;
use crate::settings::{Source, values, watch_tenants};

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
    pub options: ServerOptions,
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
    pub options: ServerOptions,
    #[command(flatten)]
    port: PortArgs,
}

#[derive(Args)]
pub struct ServerOptions {
    /// The memory budget [default: 60% of the container's limit, or else a quarter of the host's
    /// memory]
    #[arg(long, env = "FARO_MEMORY", value_name = "SIZE", value_parser = values::size)]
    pub memory: Option<u64>,
    /// Where clients reach this server [default: where it listens, or this host's name if that is
    /// every interface]
    #[arg(long, env = "FARO_ADVERTISE", value_name = "HOST:PORT")]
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
    fn config(self, source: &Source, host: &Host) -> Result<NodeConfig> {
        let master = MasterConfig {
            tenants: watch_tenants(source, host)?,
            chargeback_log: self.chargeback_log,
        };
        Ok(NodeConfig {
            port: self.port.config(self.listen)?,
            master: Some(master),
            server: None,
        })
    }
}

impl ServerOptions {
    fn config(self, masters: Vec<String>, dirs: Vec<PathBuf>) -> Result<ServerConfig> {
        // Not in the flag's parser, which would also stop a master that shares the settings file.
        let check = |text: String| {
            values::advertised(&text)
                .map_err(|flaw| anyhow!("advertise: cannot use {text:?}: {flaw}"))
        };
        let advertise = self.advertise.map(check).transpose()?;
        let mut store = StoreConfig::new(dirs);
        store.bucket = self.object_store.as_deref().map(Bucket::open).transpose()?;
        store.memory_bytes = self.memory;
        store.disk_reserve_bytes = self.disk_reserve;
        store.disk_limit_bytes = self.disk_limit;
        store.io = self.io;
        let system = rustix::system::uname();
        Ok(ServerConfig {
            masters,
            advertise,
            host_name: system.nodename().to_string_lossy().into_owned(),
            labels: self.labels.into_iter().collect(),
            repair_bytes_per_second: self.repair_rate,
            store,
        })
    }
}

pub async fn master(args: MasterArgs, source: &Source) -> Result<()> {
    serve(|host| args.config(source, host)).await
}

pub async fn server(args: ServerArgs) -> Result<()> {
    let config = |_: &Host| {
        Ok(NodeConfig {
            port: args.port.config(args.listen)?,
            master: None,
            server: Some(args.options.config(args.masters, args.dirs)?),
        })
    };
    serve(config).await
}

pub async fn standalone(args: StandaloneArgs, source: &Source) -> Result<()> {
    let config = |host: &Host| {
        let server = Some(args.options.config(Vec::new(), args.dirs)?);
        let master = args.master.config(source, host)?;
        Ok(NodeConfig { server, ..master })
    };
    serve(config).await
}

/// Making the settings reads files, which may hang, so signals are handled before that.
async fn serve(config: impl FnOnce(&Host) -> Result<NodeConfig>) -> Result<()> {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let raised = Rlimit {
        current: maximum,
        maximum,
    };
    if let Err(error) = setrlimit(Resource::Nofile, raised) {
        tracing::warn!("cannot raise the limit on open files: {error}");
    }
    let (starting, environment) = (Starting::begin()?, Environment::real());
    let node = Node::open(config(&environment.host)?, &environment).await?;
    node.run_until(starting.end(), announce).await
}

/// Scripts wait for this line. A closed or stalled standard output is no reason not to serve.
fn announce(address: SocketAddr) {
    std::thread::spawn(move || writeln!(std::io::stdout(), "listening on {address}"));
}
