//! `faro cordon`, `uncordon` and `drain`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use bytesize::ByteSize;
use clap::Args;
use faro_net::{Cluster, Signed, describe_briefly, server_client};
use faro_proto::ServerId;
use faro_proto::wire::pb::{self, ServerState, server_client::ServerClient};
use indicatif::{ProgressBar, ProgressStyle};
use tokio::time::{sleep, timeout};
use tonic::transport::Channel;

use super::access::MastersArg;
use crate::common::states::state_name;
use crate::settings::values;

const ANSWER_WITHIN: Duration = Duration::from_secs(10);

/// How often progress is logged where there is no terminal to draw it on.
const LOG_EVERY: Duration = Duration::from_secs(5);

#[derive(Args)]
pub struct ServersArgs {
    #[command(flatten)]
    masters: MastersArg,
    /// The servers, by the ids that `faro status` shows
    #[arg(value_name = "SERVER_ID", required = true)]
    servers: Vec<ServerId>,
}

#[derive(Args)]
pub struct CordonArgs {
    #[command(flatten)]
    servers: ServersArgs,
    /// Stay cordoned after restarts too, until `faro uncordon`
    #[arg(long)]
    lasting: bool,
}

#[derive(Args)]
pub struct DrainArgs {
    #[command(flatten)]
    masters: MastersArg,
    /// How long to wait. After that the command fails, and the server goes on draining
    #[arg(long, value_name = "TIME", value_parser = values::time, default_value = "30m")]
    deadline: Duration,
    /// The server, by the id that `faro status` shows
    #[arg(value_name = "SERVER_ID")]
    server: ServerId,
}

struct Target {
    server: pb::ServerRef,
    cluster: Arc<Cluster>,
    channel: Channel,
}

impl Target {
    fn find(cluster: &Arc<Cluster>, status: &pb::ClusterStatus, id: ServerId) -> Result<Self> {
        let mut infos = status.servers.iter().flat_map(|server| &server.info);
        let Some(info) = infos.find(|info| info.id() == id.0) else {
            bail!("server {id} is unknown");
        };
        let server = info.reference();
        Ok(Self {
            cluster: cluster.clone(),
            channel: cluster.dialer.channel(&server.address)?,
            server,
        })
    }

    fn client(&self) -> ServerClient<Signed> {
        server_client(self.channel.clone(), &self.cluster.credentials.of_cluster())
    }

    async fn set(&self, state: ServerState, lasting: bool) -> Result<()> {
        let change = pb::StateChange {
            server_id: self.server.id,
            state: state.into(),
            lasting,
        };
        self.answer(self.client().set_state(change)).await.map(drop)
    }

    async fn describe(&self) -> Result<pb::Description> {
        self.answer(describe_briefly(self.client())).await
    }

    async fn answer<T>(
        &self,
        call: impl Future<Output = tonic::Result<tonic::Response<T>>>,
    ) -> Result<T> {
        match timeout(ANSWER_WITHIN, call).await {
            Ok(Ok(answer)) => Ok(answer.into_inner()),
            Ok(Err(status)) => Err(anyhow!("{}: {}", self.server, status.message())),
            Err(_) => Err(anyhow!("{} does not answer", self.server)),
        }
    }
}

/// All ids are looked up first, so that a mistyped one changes no server.
async fn find_all(args: ServersArgs) -> Result<Vec<Target>> {
    let cluster = args.masters.connect()?;
    let status = cluster.status().await?;
    let find = |&id| Target::find(&cluster, &status, id);
    args.servers.iter().map(find).collect()
}

pub async fn cordon(args: CordonArgs) -> Result<()> {
    for target in find_all(args.servers).await? {
        target.set(ServerState::Cordoned, args.lasting).await?;
        let lasts = |it: pb::Description| it.info.is_some_and(|info| info.lasting_cordon);
        if args.lasting && !lasts(target.describe().await?) {
            let server = &target.server;
            bail!("{server} is cordoned, but its release is too old to stay so after a restart");
        }
    }
    Ok(())
}

pub async fn uncordon(args: ServersArgs) -> Result<()> {
    for target in find_all(args).await? {
        target.set(ServerState::Up, false).await?;
    }
    Ok(())
}

fn copied_bytes(usage: Option<pb::Usage>) -> u64 {
    let usage = usage.unwrap_or_default();
    usage.copied_bytes + usage.object_store.unwrap_or_default().uploaded_bytes
}

fn describe_progress(drain: &pb::DrainProgress, copied: ByteSize) -> String {
    let (done, total, lost) = (drain.tiles_done, drain.tiles_total, drain.unreadable_slices);
    let mut progress = format!("{done} of {total} tiles, {copied} copied");
    if lost > 0 {
        progress += &format!("; {lost} slices of lost or damaged data left behind");
    }
    if !drain.obstacle.is_empty() {
        progress += &format!("; stuck on {}", drain.obstacle);
    }
    progress
}

pub async fn drain(args: DrainArgs) -> Result<()> {
    let (cluster, id) = (args.masters.connect()?, args.server);
    let target = Target::find(&cluster, &cluster.status().await?, id)?;
    let (started, mut logged) = (Instant::now(), Instant::now());
    let copied_before = copied_bytes(target.describe().await?.usage);
    target.set(ServerState::Draining, false).await?;
    let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template("{bar:30} {msg}")?);
    loop {
        let description = target.describe().await?;
        let drain = description.drain.unwrap_or_default();
        let copied = ByteSize(copied_bytes(description.usage).saturating_sub(copied_before));
        let progress = describe_progress(&drain, copied);
        match description.info.unwrap_or_default().state() {
            ServerState::Drained => {
                bar.finish_and_clear();
                eprintln!("server {id} is drained: {progress}");
                return Ok(());
            }
            ServerState::Draining if started.elapsed() < args.deadline => {}
            ServerState::Draining => bail!(
                "server {id} is still draining after {}: {progress}",
                humantime::format_duration(args.deadline)
            ),
            state => bail!(
                "server {id} has stopped draining, and is {}",
                state_name(state)
            ),
        }
        if bar.is_hidden() && logged.elapsed() >= LOG_EVERY {
            eprintln!("draining: {progress}");
            logged = Instant::now();
        }
        bar.set_length(drain.tiles_total);
        bar.set_position(drain.tiles_done);
        bar.set_message(progress);
        sleep(Duration::from_millis(100)).await;
    }
}
