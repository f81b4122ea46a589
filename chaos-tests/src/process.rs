//! One `faro` process, which can be started again with the same arguments.

use std::fs::File;
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::within_deadline;

/// What a process holds of the operating system's.
#[derive(Debug, Clone, Copy)]
pub struct Footprint {
    /// Threads.
    pub threads: u64,
    /// Open files and sockets.
    pub descriptors: u64,
    /// Resident memory at its peak.
    pub peak_resident_bytes: u64,
}

impl Footprint {
    /// That of a live process.
    pub fn of(pid: u32) -> Self {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
        let field = |name: &str| -> u64 {
            let line = status
                .lines()
                .find_map(|line| line.strip_prefix(name))
                .expect("a live process");
            line.split_whitespace().next().unwrap().parse().unwrap()
        };
        Self {
            threads: field("Threads:"),
            descriptors: std::fs::read_dir(format!("/proc/{pid}/fd"))
                .unwrap()
                .count() as u64,
            peak_resident_bytes: field("VmHWM:") << 10,
        }
    }
}

/// Killed when dropped.
#[derive(Debug)]
pub struct Process {
    command: Vec<String>,
    log: PathBuf,
    child: Option<Child>,
}

impl Process {
    /// Starts `command`, and waits until it listens.
    pub async fn spawn(command: Vec<String>, log: PathBuf) -> Self {
        let mut process = Self {
            command,
            log,
            child: None,
        };
        process.start().await;
        process
    }

    /// Starts it again after a stop.
    pub async fn start(&mut self) {
        if let Err(status) = self.try_start().await {
            panic!("{:?} ended with {status}:\n{}", self.command, self.log());
        }
    }

    /// The same, for a start that may be refused.
    pub async fn try_start(&mut self) -> Result<(), ExitStatus> {
        assert!(self.child.is_none(), "it is running");
        let mut child = Command::new(&self.command[0])
            .args(&self.command[1..])
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(
                File::options()
                    .create(true)
                    .append(true)
                    .open(&self.log)
                    .unwrap(),
            )
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        if within_deadline("a start", lines.next_line())
            .await
            .unwrap()
            .is_none()
        {
            return Err(child.wait().await.unwrap());
        }
        self.child = Some(child);
        Ok(())
    }

    /// Its id while it runs.
    pub fn pid(&self) -> Option<u32> {
        self.child.as_ref()?.id()
    }

    /// Sends a signal. After SIGSTOP it waits, since some threads run on for a moment.
    pub fn signal(&self, signal: Signal) {
        let pid = Pid::from_raw(self.pid().expect("it is running") as i32).unwrap();
        kill_process(pid, signal).unwrap();
        let sent = std::time::Instant::now();
        while signal == Signal::STOP && has_running_thread(pid) {
            assert!(sent.elapsed() < crate::wait::DEADLINE, "it does not stop");
            std::thread::yield_now();
        }
    }

    /// `kill -9`.
    pub async fn kill(&mut self) {
        let status = self.end(Signal::KILL).await;
        assert!(
            status.code().is_none(),
            "it had ended with {status}:\n{}",
            self.log()
        );
    }

    /// A planned stop, which must succeed.
    pub async fn stop(&mut self) {
        let status = self.end(Signal::TERM).await;
        assert!(
            status.success(),
            "it stopped with {status}:\n{}",
            self.log()
        );
    }

    /// All that it has logged, over all of its starts.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// Waits until it ends.
    pub async fn exit(&mut self) -> ExitStatus {
        within_deadline("an exit", self.child.take().unwrap().wait())
            .await
            .unwrap()
    }

    async fn end(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.exit().await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "--- {:?}\n{}",
                &self.command[1..],
                lines[lines.len().saturating_sub(15)..].join("\n")
            );
        }
    }
}

fn has_running_thread(pid: Pid) -> bool {
    let threads = std::fs::read_dir(format!("/proc/{}/task", pid.as_raw_nonzero())).unwrap();
    threads.flatten().any(|thread| {
        let status = std::fs::read_to_string(thread.path().join("status"));
        status.is_ok_and(|status| status.contains("State:\tR") || status.contains("State:\tS"))
    })
}
