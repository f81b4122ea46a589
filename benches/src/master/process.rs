//! A real `faro master`.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result};
use faro_proto::wire::pb::master_client::MasterClient;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};
use tonic::transport::{Channel, Endpoint};

/// The lease of every simulated app.
pub const LEASE_MS: u64 = 300_000;

/// As long as a real server waits for the answer to a heartbeat.
const ANSWER_WITHIN: Duration = Duration::from_secs(4);

pub type Link = MasterClient<Channel>;

pub struct Master {
    pub address: String,
    child: Child,
}

impl Master {
    pub async fn start(faro: &Path, address: &str) -> Result<Self> {
        let mut child = Command::new(faro)
            .args(["master", "--listen", address])
            .env("FARO_LOG_LEVEL", "error")
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .with_context(|| format!("cannot start {}", faro.display()))?;
        let output = child.stdout.take().context("the master has no output")?;
        let line = BufReader::new(output).lines().next_line().await?;
        let address = line
            .as_ref()
            .and_then(|line| line.strip_prefix("listening on "))
            .context("the master does not listen")?;
        let address = address.to_owned();
        Ok(Self { address, child })
    }

    /// Ends it with SIGKILL, and returns its address.
    pub async fn kill(mut self) -> Result<String> {
        self.child.kill().await?;
        Ok(self.address)
    }

    /// A connection of its own, which is made again after a restart.
    pub fn link(&self) -> Result<Link> {
        let endpoint = Endpoint::from_shared(format!("http://{}", self.address))?;
        Ok(Link::new(endpoint.timeout(ANSWER_WITHIN).connect_lazy()))
    }

    pub fn peak_resident_bytes(&self) -> Result<u64> {
        let status = self.read_proc("status")?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        let kib = line.context("no VmHWM")?.trim_end_matches("kB").trim();
        Ok(kib.parse::<u64>()? << 10)
    }

    pub fn processor_seconds(&self) -> Result<f64> {
        let stat = self.read_proc("stat")?;
        let (_, after_name) = stat.rsplit_once(')').context("no name in stat")?;
        let user_and_system = after_name.split_whitespace().skip(11).take(2);
        let ticks: Result<f64, _> = user_and_system.map(str::parse::<f64>).sum();
        Ok(ticks? / rustix::param::clock_ticks_per_second() as f64)
    }

    fn read_proc(&self, file: &str) -> Result<String> {
        let pid = self.child.id().context("the master has ended")?;
        Ok(std::fs::read_to_string(format!("/proc/{pid}/{file}"))?)
    }
}
