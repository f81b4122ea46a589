//! Processes whose environment and standard streams a test sets up itself.

use std::io::{PipeReader, PipeWriter, Write};
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};

use rustix::fs::{CWD, Mode, mkfifoat};
use rustix::process::{Pid, kill_process};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use crate::fixture::*;

/// `faro` with these arguments, and none of this process's variables.
pub fn command(args: &[&str]) -> Command {
    let mut command = Command::new(FARO);
    command.args(args).env_clear().kill_on_drop(true);
    command.stdin(Stdio::null()).stdout(Stdio::null());
    command
}

/// Starts a master or a server at a loopback address of its own, and waits until it answers.
pub async fn serve(command: &mut Command) -> (Child, String) {
    let [a, b, c] = [(); 3].map(|()| rand::random_range(1..255));
    let address = format!("127.{a}.{b}.{c}:7450");
    let mut child = command.args(["--listen", &address]).spawn().unwrap();
    wait_until("a process listens", async || {
        assert_eq!(child.try_wait().unwrap(), None);
        TcpStream::connect(&address).await.is_ok()
    })
    .await;
    assert_eq!(http_get(&address, "/healthz", "").await.0, 200);
    (child, address)
}

/// The words with which `command` refuses to start.
pub async fn refusal(command: &mut Command) -> String {
    command.env("FARO_LOG_LEVEL", "error");
    let output = within_deadline("a refusal", command.output()).await;
    let output = output.unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(!output.status.success(), "{said}");
    said
}

pub async fn terminate(mut child: Child) -> ExitStatus {
    let pid = Pid::from_raw(child.id().unwrap() as i32).unwrap();
    kill_process(pid, Signal::TERM).unwrap();
    within_deadline("an exit", child.wait()).await.unwrap()
}

/// A pipe that is full of empty lines until somebody reads it.
pub fn full_pipe() -> (PipeReader, PipeWriter) {
    let (reader, writer) = std::io::pipe().unwrap();
    let mut filler = writer.try_clone().unwrap();
    std::thread::spawn(move || filler.write_all(&[b'\n'; 128 * KIB]));
    (reader, writer)
}

/// A named pipe. Opening it waits for the other end, as opening a file on a hung disk does.
pub fn named_pipe(path: PathBuf) -> String {
    mkfifoat(CWD, &path, Mode::RWXU).unwrap();
    path.to_str().unwrap().to_owned()
}

/// The value of one series.
pub async fn metric(address: &str, series: &str) -> u64 {
    let (_, page) = http_get(address, "/metrics", "").await;
    let value = page.lines().find_map(|line| line.strip_prefix(series));
    value.expect(series).trim().parse().unwrap()
}
