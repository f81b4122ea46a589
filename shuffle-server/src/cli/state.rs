//! `faro cordon`, `uncordon` and `drain`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use bytesize::ByteSize;
use clap::Args;
use faro_net::{Cluster, Signed, server_client};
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
pub struct CordonArgs {
    #[command(flatten)]
    masters: MastersArg,
    /// The servers, by the ids that `faro status` shows
    #[arg(value_name = "SERVER_ID", required = true)]
    servers: Vec<ServerId>,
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
        let info = status
            .servers
            .iter()
            .filter_map(|server| server.info.as_ref())
            .find(|info| info.id() == id.0);
        let server = info
            .with_context(|| format!("server {id} is unknown"))?
            .reference();
        Ok(Self {
            cluster: cluster.clone(),
            channel: cluster.dialer.channel(&server.address)?,
            server,
        })
    }

    fn client(&self) -> ServerClient<Signed> {
        server_client(self.channel.clone(), &self.cluster.credentials.of_cluster())
    }

    async fn set(&self, state: ServerState) -> Result<()> {
        let change = pb::StateChange {
            server_id: self.server.id,
            state: state.into(),
        };
        self.answer(self.client().set_state(change)).await.map(drop)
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

pub async fn set(args: CordonArgs, state: ServerState) -> Result<()> {
    let cluster = args.masters.connect()?;
    let status = cluster.status().await?;
    // A mistyped id changes nothing.
    let targets = args
        .servers
        .iter()
        .map(|&id| Target::find(&cluster, &status, id))
        .collect::<Result<Vec<_>>>()?;
    for target in targets {
        target.set(state).await?;
    }
    Ok(())
}

fn copied_bytes(usage: Option<pb::Usage>) -> u64 {
    let usage = usage.unwrap_or_default();
    usage.copied_bytes + usage.object_store.unwrap_or_default().uploaded_bytes
}

pub async fn drain(args: DrainArgs) -> Result<()> {
    let cluster = args.masters.connect()?;
    let target = Target::find(&cluster, &cluster.status().await?, args.server)?;
    let (started, mut logged) = (Instant::now(), Instant::now());
    let describe = async || target.answer(target.client().describe(pb::Empty {})).await;
    let copied_before = copied_bytes(describe().await?.usage);
    target.set(ServerState::Draining).await?;
    let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template("{bar:30} {msg}")?);
    loop {
        let description = describe().await?;
        let drain = description.drain.unwrap_or_default();
        let copied = ByteSize(copied_bytes(description.usage).saturating_sub(copied_before));
        let mut progress = format!(
            "{} of {} tiles, {copied} copied",
            drain.tiles_done, drain.tiles_total
        );
        if drain.unreadable_slices > 0 {
            let count = drain.unreadable_slices;
            progress = format!("{progress}; {count} slices of lost or damaged data left behind");
        }
        if !drain.obstacle.is_empty() {
            progress = format!("{progress}; stuck on {}", drain.obstacle);
        }
        match description.info.unwrap_or_default().state() {
            ServerState::Drained => {
                bar.finish_and_clear();
                eprintln!("server {} is drained: {progress}", args.server);
                return Ok(());
            }
            ServerState::Draining if started.elapsed() < args.deadline => {}
            ServerState::Draining => bail!(
                "server {} is still draining after {}: {progress}",
                args.server,
                humantime::format_duration(args.deadline)
            ),
            state => bail!(
                "server {} has stopped draining, and is {}",
                args.server,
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
