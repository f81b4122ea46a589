//! A `faro standalone` on a scratch folder. It is a process of its own, so that its processor time
//! can be told from the client's.

use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Result, bail};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

pub struct OwnServer {
    pub address: String,
    process: Child,
    folder: TempDir,
}

impl OwnServer {
    pub async fn start(dir: &Path, memory_bytes: u64) -> Result<Self> {
        let folder = TempDir::with_prefix_in("faro-bench-", dir)
            .with_context(|| format!("cannot make a folder in {}", dir.display()))?;
        let mut process = Command::new(std::env::current_exe()?)
            .args(["standalone", "--listen", "127.0.0.1:0", "--memory"])
            .arg(memory_bytes.to_string())
            .arg("--dir")
            .arg(folder.path())
            // The settings of this host's real server must not apply.
            .env_clear()
            .env("FARO_LOG_LEVEL", "error")
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .context("cannot start a server")?;
        let output = process.stdout.take().context("the server has no output")?;
        let line = BufReader::new(output).lines().next_line().await?;
        let Some(address) = line.as_ref().and_then(|line| line.split(' ').next_back()) else {
            bail!("the server ended with {}", process.wait().await?);
        };
        Ok(Self {
            address: address.to_owned(),
            process,
            folder,
        })
    }

    /// Ends the server, and then deletes its files.
    pub async fn stop(mut self) -> Result<()> {
        self.process.kill().await?;
        self.folder.close().context("cannot delete the data")
    }
}
