//! The pooled connections to one server, and what is remembered of its health.

use std::sync::Arc;
use std::time::Duration;

use faro_proto::wire::pb::{self, failure::Code};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout};

use super::buffers::Buffers;
use super::connection::{Connection, NoAnswer};
use super::pace::Pace;
use crate::dial::{Dialer, PROMPT};

/// A second connection spreads a busy pool over two cores at each end.
const CONNECTIONS_PER_POOL: usize = 2;

/// How long a server that failed or lagged is tried last.
const SUSPICION: Duration = Duration::from_secs(10);

/// How long a connection may stay silent after a long rest, beyond the time that it took to open,
/// before a new one is tried.
const SIGN_OF_LIFE_WITHIN: Duration = Duration::from_millis(400);

/// Reads and writes have their own connections, so that neither queues behind the other.
#[derive(Debug, Clone, Copy)]
pub(super) enum Direction {
    Read,
    Write,
}

/// One server, as this process knows it.
#[derive(Debug)]
pub(crate) struct Peer {
    dialer: Dialer,
    buffers: Arc<dyn Buffers>,
    /// One for each [`Direction`].
    pools: [Pool; 2],
    /// Where it last answered. This is tried first, since a plan may be older than its last move.
    address: Mutex<Option<String>>,
    suspect_until: Mutex<Instant>,
    pub(super) pace: Arc<Pace>,
}

#[derive(Debug)]
struct Pool {
    requests: Semaphore,
    connections: Mutex<Vec<Arc<Connection>>>,
    /// Held while connecting. It keeps the time, address and cause of the last failure, so that
    /// those who waited for the lock meanwhile do not each wait out the same failure again.
    connecting: tokio::sync::Mutex<Option<(Instant, String, String)>>,
}

impl Pool {
    /// The least busy connection, unless it is time to open another.
    fn pick(&self) -> Option<Arc<Connection>> {
        let mut connections = self.connections.lock();
        connections.retain(|connection| connection.load().is_some());
        let best = connections
            .iter()
            .min_by_key(|connection| connection.load())?;
        (best.load() == Some(0) || connections.len() >= CONNECTIONS_PER_POOL).then(|| best.clone())
    }
}

impl Peer {
    pub(super) fn new(
        requests_per_pool: usize,
        buffers: Arc<dyn Buffers>,
        dialer: Dialer,
        pace: Pace,
    ) -> Self {
        let pools = std::array::from_fn(|_| Pool {
            requests: Semaphore::new(requests_per_pool),
            connections: Mutex::default(),
            connecting: tokio::sync::Mutex::default(),
        });
        Self {
            dialer,
            buffers,
            pools,
            address: Mutex::default(),
            suspect_until: Mutex::new(Instant::now()),
            pace: Arc::new(pace),
        }
    }

    pub(super) fn is_suspect(&self) -> bool {
        *self.suspect_until.lock() > Instant::now()
    }

    pub(super) fn has_answered(&self, span: Duration) -> bool {
        let is_lively = |connection: &Arc<Connection>| connection.silence() < span;
        (self.pools.iter()).any(|pool| pool.connections.lock().iter().any(is_lively))
    }

    pub(super) fn suspect(&self) {
        *self.suspect_until.lock() = Instant::now() + SUSPICION;
    }

    /// Runs `call` on a connection to `server`. It may run twice, so it must be idempotent.
    pub(super) async fn with_connection<T, F: Future<Output = Result<T, NoAnswer>>>(
        &self,
        server: &pb::ServerRef,
        direction: Direction,
        call: impl Fn(Arc<Connection>) -> F,
    ) -> Result<T, pb::Failure> {
        let pool = &self.pools[direction as usize];
        let _turn = pool.requests.acquire().await;
        let mut second_try = false;
        let cause = loop {
            let connection = match self.connection(pool, server).await {
                Ok(connection) => connection,
                Err(cause) => break cause,
            };
            let outcome = tokio::select! {
                biased;
                outcome = call(connection.clone()) => outcome,
                never = self.replace_if_dead(&connection, pool, server) => never,
            };
            match outcome {
                Ok(value) => return Ok(value),
                // A pooled connection may have died while it was idle.
                Err(NoAnswer::Closed(_)) if !second_try => second_try = true,
                Err(NoAnswer::Closed(cause)) => break cause,
                Err(NoAnswer::TimedOut(limit)) => break format!("no answer in {limit:?}"),
            }
        };
        self.suspect();
        Err(pb::Failure::new(Code::Fault, cause))
    }

    /// A NAT that forgets an idle connection tells neither end. If one stays silent after a long rest
    /// while a new one gets through, it is closed, and so are the others that have rested as long.
    async fn replace_if_dead<Never>(
        &self,
        connection: &Connection,
        pool: &Pool,
        server: &pb::ServerRef,
    ) -> Never {
        if connection.is_doubtful() {
            sleep(SIGN_OF_LIFE_WITHIN + connection.handshake).await;
            let _connecting = pool.connecting.lock().await;
            if connection.is_doubtful()
                && let Ok(fresh) = self.connect(server).await
                && connection.is_doubtful()
            {
                for pool in &self.pools {
                    let connections = pool.connections.lock();
                    let dead = connections.iter().filter(|other| other.is_doubtful());
                    dead.for_each(|other| other.close("the connection went silent while idle"));
                }
                pool.connections.lock().push(fresh);
            }
        }
        std::future::pending().await
    }

    async fn connection(
        &self,
        pool: &Pool,
        server: &pb::ServerRef,
    ) -> Result<Arc<Connection>, String> {
        if let Some(connection) = pool.pick() {
            return Ok(connection);
        }
        let arrived = Instant::now();
        let mut last_failure = pool.connecting.lock().await;
        if let Some(connection) = pool.pick() {
            return Ok(connection);
        }
        let cause = match &*last_failure {
            Some((at, address, cause)) if *at > arrived && *address == server.address => {
                cause.clone()
            }
            _ => match self.connect(server).await {
                Ok(connection) => {
                    pool.connections.lock().push(connection.clone());
                    return Ok(connection);
                }
                Err(cause) => {
                    *last_failure = Some((Instant::now(), server.address.clone(), cause.clone()));
                    cause
                }
            },
        };
        // A busy connection is better than none.
        pool.connections.lock().first().cloned().ok_or(cause)
    }

    async fn connect(&self, server: &pb::ServerRef) -> Result<Arc<Connection>, String> {
        let last_answered_at = self.address.lock().clone();
        let moved_to = last_answered_at.filter(|address| *address != server.address);
        let mut cause = String::new();
        for address in moved_to.iter().chain([&server.address]) {
            self.dialer.look_up(address).await;
            let (buffers, pace) = (self.buffers.clone(), self.pace.clone());
            let opening = Connection::open(&self.dialer, (server.id, address), buffers, pace);
            match timeout(PROMPT, opening).await {
                Ok(Ok(connection)) => {
                    *self.address.lock() = Some(address.clone());
                    return Ok(Arc::new(connection));
                }
                Ok(Err(error)) => cause = error.to_string(),
                Err(_) => cause = format!("no connection in {PROMPT:?}"),
            }
        }
        Err(cause)
    }
}
