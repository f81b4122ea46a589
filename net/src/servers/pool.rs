//! The pooled connections to each server, and what is remembered of its health.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use faro_proto::wire::pb::{self, failure::Code};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};

use super::buffers::Buffers;
use super::connection::Connection;
use crate::dial::{Dialer, PROMPT};

/// A second connection spreads a busy pool over two cores at each end.
const CONNECTIONS_PER_POOL: usize = 2;

/// How long a server that failed or lagged is tried last.
const SUSPICION: Duration = Duration::from_secs(10);

/// Reads and writes have their own connections, so that neither queues behind the other.
#[derive(Debug, Clone, Copy)]
pub(super) enum Direction {
    Read,
    Write,
}

#[derive(Debug)]
pub struct Pools {
    by_id: Mutex<HashMap<u64, Arc<Peer>>>,
    requests_per_pool: usize,
    buffers: Arc<dyn Buffers>,
    dialer: Dialer,
}

#[derive(Debug)]
struct Peer {
    pools: [Pool; 2],
    /// Where it last answered. A plan may be older than the server's last move.
    address: Mutex<Option<String>>,
    suspect_until: Mutex<Instant>,
}

#[derive(Debug)]
struct Pool {
    requests: Semaphore,
    connections: Mutex<Vec<Arc<Connection>>>,
    /// Held while connecting. Keeps the last failure, for those who waited meanwhile.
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
        (best.load() == Some(0) || connections.len() == CONNECTIONS_PER_POOL).then(|| best.clone())
    }
}

/// Why a call got no answer.
pub(super) enum Silence {
    Closed(String),
    TimedOut(Duration),
}

impl Pools {
    pub fn new(requests_per_pool: usize, buffers: Arc<dyn Buffers>, dialer: Dialer) -> Self {
        Self {
            by_id: Mutex::default(),
            requests_per_pool,
            buffers,
            dialer,
        }
    }

    pub fn is_suspect(&self, server: &pb::ServerRef) -> bool {
        *self.peer(server).suspect_until.lock() > Instant::now()
    }

    pub fn suspect(&self, server: &pb::ServerRef) {
        *self.peer(server).suspect_until.lock() = Instant::now() + SUSPICION;
    }

    /// Runs `call` on a connection to `server`. It may run twice, so it must be idempotent.
    pub(super) async fn with_connection<T, F: Future<Output = Result<T, Silence>>>(
        &self,
        server: &pb::ServerRef,
        direction: Direction,
        call: impl Fn(Arc<Connection>) -> F,
    ) -> Result<T, pb::Failure> {
        let peer = self.peer(server);
        let pool = &peer.pools[direction as usize];
        let _turn = pool.requests.acquire().await;
        let mut second_try = false;
        let cause = loop {
            let connection = match self.connection(&peer, pool, server).await {
                Ok(connection) => connection,
                Err(cause) => break cause,
            };
            match call(connection.clone()).await {
                Ok(value) => return Ok(value),
                // A pooled connection may have died while it was idle.
                Err(Silence::Closed(_)) if !second_try => second_try = true,
                Err(Silence::Closed(cause)) => break cause,
                Err(Silence::TimedOut(limit)) => {
                    // The path may be dead without either end knowing.
                    pool.connections
                        .lock()
                        .retain(|other| !Arc::ptr_eq(other, &connection));
                    break format!("no answer in {limit:?}");
                }
            }
        };
        self.suspect(server);
        Err(pb::Failure::new(Code::Fault, cause))
    }

    async fn connection(
        &self,
        peer: &Peer,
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
            _ => match self.connect(peer, server).await {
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

    async fn connect(
        &self,
        peer: &Peer,
        server: &pb::ServerRef,
    ) -> Result<Arc<Connection>, String> {
        let moved_to = peer
            .address
            .lock()
            .clone()
            .filter(|address| *address != server.address);
        let mut cause = String::new();
        for address in moved_to.iter().chain([&server.address]) {
            match timeout(
                PROMPT,
                Connection::open(&self.dialer, server.id, address, self.buffers.clone()),
            )
            .await
            {
                Ok(Ok(connection)) => {
                    *peer.address.lock() = Some(address.clone());
                    return Ok(Arc::new(connection));
                }
                Ok(Err(error)) => cause = error.to_string(),
                Err(_) => cause = format!("no connection in {PROMPT:?}"),
            }
        }
        Err(cause)
    }

    fn peer(&self, server: &pb::ServerRef) -> Arc<Peer> {
        let pool = || Pool {
            requests: Semaphore::new(self.requests_per_pool),
            connections: Mutex::default(),
            connecting: tokio::sync::Mutex::default(),
        };
        let mut by_id = self.by_id.lock();
        let peer = by_id.entry(server.id).or_insert_with(|| {
            Arc::new(Peer {
                pools: [pool(), pool()],
                address: Mutex::default(),
                suspect_until: Mutex::new(Instant::now()),
            })
        });
        peer.clone()
    }
}
