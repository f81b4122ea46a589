//! Finds the address at which a name answers, without waiting long for one that probably will not.

use std::collections::HashSet;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::time::timeout;

use crate::environment::{Environment, Socket};
use crate::names::{Names, Record};

/// How long a healthy process may take to connect, or to answer a call that moves no data.
pub const PROMPT: Duration = Duration::from_secs(5);

/// How long one address is tried alone, and all the time that a doubtful one gets.
const HEAD_START: Duration = Duration::from_millis(300);

const MAX_SILENT: usize = 4096;

#[derive(Debug, Clone)]
pub struct Connector {
    environment: Environment,
    pub names: Names,
    /// The addresses whose last connection was neither accepted nor refused. A host that was taken
    /// away stays in plans for as long as their shuffles run, and must not be waited out again and again.
    silent: Arc<Mutex<HashSet<SocketAddr>>>,
}

impl Connector {
    pub fn new(environment: &Environment) -> Self {
        Self {
            environment: environment.clone(),
            names: Names::new(environment),
            silent: Arc::default(),
        }
    }

    /// Connects to the first address of a `HOST:PORT` that accepts, including any that becomes known
    /// meanwhile.
    pub async fn connect(&self, name: &str) -> io::Result<Box<dyn Socket>> {
        self.names.refresh(name);
        self.names.settle(&[name]).await;
        let mut cause = self.names.record(name).failure.map(io::Error::other);
        let (mut tried, mut tries) = (Vec::new(), FuturesUnordered::new());
        loop {
            if let Some((at, is_doubtful)) = next_address(&self.names.record(name), &tried) {
                tried.push(at);
                tries.push(self.try_address(at, is_doubtful));
            }
            match timeout(HEAD_START, tries.next()).await {
                Ok(Some(Ok(socket))) => return Ok(socket),
                Ok(Some(Err(error))) => _ = cause.get_or_insert(error),
                Ok(None) => break,
                Err(_) => {}
            }
        }
        Err(cause.unwrap_or_else(|| io::Error::other("its name has no address")))
    }

    /// The try goes on when its caller has given up, so that the next one knows how it ended.
    async fn try_address(&self, at: SocketAddr, is_doubtful: bool) -> io::Result<Box<dyn Socket>> {
        let patience = match is_doubtful || self.silent.lock().contains(&at) {
            true => HEAD_START,
            false => PROMPT,
        };
        let (network, silent) = (self.environment.network.clone(), self.silent.clone());
        let trying = self.environment.host.spawn_joined(async move {
            let outcome = timeout(PROMPT, network.connect(at)).await;
            let mut silent = silent.lock();
            if silent.len() >= MAX_SILENT {
                silent.clear();
            }
            // A neighbour that is switched off is reported as unreachable, but only after seconds.
            let is_unreachable = |error: &io::Error| error.kind() == io::ErrorKind::HostUnreachable;
            match &outcome {
                Ok(answer) if !answer.as_ref().is_err_and(is_unreachable) => silent.remove(&at),
                _ => silent.insert(at),
            };
            outcome
        });
        match timeout(patience, trying).await {
            Ok(Ok(Ok(outcome))) => outcome,
            _ => Err(io::Error::new(
                io::ErrorKind::TimedOut,
                format!("no connection in {patience:?}"),
            )),
        }
    }
}

/// The best address that was not tried, and whether it is doubtful. A master's hint comes last, since
/// it is wrong if the master sees the server through a gateway.
fn next_address(record: &Record, tried: &[SocketAddr]) -> Option<(SocketAddr, bool)> {
    // A name that has stopped resolving may have gone with its host.
    let is_doubtful = record.failure.is_some() || record.advice.is_drained;
    let resolved = record.addresses.iter().map(|&at| (at, is_doubtful));
    let mut all = resolved.chain(record.advice.heard_from.map(|at| (at, true)));
    all.find(|(at, _)| !tried.contains(at))
}
