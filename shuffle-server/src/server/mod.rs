//! A server. A [`connection`] turns frames into [`requests`] to the block store, which wait their
//! [`turns`] and are held to their apps' [`accounts`]. [`heartbeat`] reports to the masters, whose
//! verdicts decide the [`leases`] that [`apps`] acts on. Their orders also list the [`pending`]
//! removals. [`repair`] and [`drain`] use [`mend`] to compare a tile's [`holders`], and to [`copy`]
//! slices to other servers. The [`healer`] replaces the blocks that a [`scan`] finds damaged. Any
//! server takes on [`attachings`] from the object store, and one is its [`keeper`].

mod accounts;
mod apps;
mod attachings;
mod connection;
mod control;
mod copy;
mod drain;
mod healer;
mod heap;
mod heartbeat;
mod holders;
mod keeper;
mod leases;
mod mend;
mod pending;
mod repair;
mod requests;
mod scan;
mod turns;
mod usage;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use faro_blockstore::{BlockStore, Bucket, Stats};
use faro_client::internal::Cluster;
use faro_proto::wire::pb::{self, ServerState};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;
use tokio_util::task::TaskTracker;

use crate::clock::Clock;
use crate::security::Gate;
use accounts::Accounts;
use apps::Apps;
use attachings::Attachings;
pub use connection::{linger, serve_data};
use healer::Healer;
use heap::RequestHeap;
use heartbeat::Heartbeats;
use keeper::Keeper;
use pending::PendingRemovals;
use turns::Turns;
use usage::Waits;

/// How long a planned stop waits for writes that already have their space.
const LAST_WRITES: Duration = Duration::from_secs(2);

pub struct Settings {
    /// Where clients reach this server.
    pub address: String,
    pub labels: HashMap<String, String>,
    /// Zero turns repair off.
    pub repair_bytes_per_second: u64,
    /// The store's.
    pub bucket: Option<Bucket>,
}

pub struct Server {
    settings: Settings,
    incarnation: u64,
    store: BlockStore,
    cluster: Arc<Cluster>,
    gate: Arc<Gate>,
    clock: Arc<Clock>,
    apps: Apps,
    accounts: Arc<Mutex<Accounts>>,
    turns: Turns,
    pub waits: Waits,
    heartbeats: Heartbeats,
    pending: PendingRemovals,
    healer: Healer,
    keeper: Option<Arc<Keeper>>,
    attachings: Arc<Attachings>,
    state: watch::Sender<ServerState>,
    drain: Mutex<pb::DrainProgress>,
    /// Each write holds a token from its offer to its reply.
    writes: TaskTracker,
    heap: RequestHeap,
    repair_wanted: Notify,
    copied_bytes: AtomicU64,
    connections: AtomicU64,
}

impl Server {
    /// Starts the work that a server does unasked.
    pub fn start(
        settings: Settings,
        store: BlockStore,
        cluster: Arc<Cluster>,
        gate: Arc<Gate>,
    ) -> Arc<Self> {
        let clock = Clock::start();
        let server = Arc::new(Self {
            keeper: settings
                .bucket
                .clone()
                .map(|bucket| Keeper::start(bucket, clock.clone(), cluster.masters.clone())),
            attachings: Arc::new(Attachings::new(store.clone())),
            healer: Healer::new(
                store.clone(),
                cluster.clone(),
                settings.repair_bytes_per_second > 0,
            ),
            settings,
            incarnation: rand::random(),
            apps: Apps::new(store.clone(), clock.clone()),
            clock,
            gate,
            accounts: Arc::default(),
            turns: Turns::new(),
            heap: RequestHeap::new(store.stats().memory_budget_bytes),
            waits: Waits::new(),
            store,
            cluster,
            heartbeats: Heartbeats::new(),
            pending: PendingRemovals::default(),
            state: watch::Sender::new(ServerState::Up),
            drain: Mutex::default(),
            writes: TaskTracker::new(),
            repair_wanted: Notify::new(),
            copied_bytes: AtomicU64::new(0),
            connections: AtomicU64::new(0),
        });
        // Closed, so that `wait` returns whenever no write is under way.
        server.writes.close();
        server.recount();
        tokio::spawn(heartbeat::run(server.clone()));
        tokio::spawn(repair::run(server.clone()));
        tokio::spawn(drain::run(server.clone()));
        let healing = server.clone();
        tokio::spawn(async move { healing.healer.run().await });
        let sweeper = server.clone();
        tokio::spawn(async move { sweeper.apps.sweep(&sweeper.cluster.masters).await });
        server
    }

    /// Resolves once some master has taken this server's report.
    pub async fn registered(&self) {
        self.heartbeats.first_answer().await;
    }

    /// Losing its masters later is no reason: running stages still need it, perhaps by its name.
    pub fn unreadiness(&self) -> Option<&'static str> {
        match self.state() {
            ServerState::Restarting => Some("the server is stopping"),
            _ if !self.heartbeats.were_ever_answered() => Some("no master has answered yet"),
            _ => None,
        }
    }

    /// Serves until `signal`, or until a master refuses this server, and then makes a planned stop.
    pub async fn run_until(&self, signal: impl Future<Output = ()>) -> anyhow::Result<()> {
        let refusal = tokio::select! {
            () = signal => return self.stop().await,
            refusal = self.heartbeats.refusal() => refusal,
        };
        self.stop().await?;
        match self.store.stats().put_bytes {
            0 => anyhow::bail!("{refusal}. Start this one on empty folders"),
            bytes => anyhow::bail!(
                "{refusal}. This one took {} while the other was silent, which counts as lost. \
                 To save it, stop the other, and start and drain this one",
                bytesize::ByteSize(bytes)
            ),
        }
    }

    /// A planned stop: says so, writes out memory, and leaves the masters a last report.
    async fn stop(&self) -> anyhow::Result<()> {
        tracing::info!("stopping: writing out memory");
        // Nobody should wait for a server whose data is all elsewhere.
        self.state.send_if_modified(|state| {
            *state != ServerState::Drained
                && std::mem::replace(state, ServerState::Restarting) != ServerState::Restarting
        });
        let _ = tokio::join!(
            self.heartbeats.send_now(),
            timeout(LAST_WRITES, self.writes.wait()),
            self.apps.store_leases()
        );
        let written = self.store.shutdown().await;
        self.heartbeats.send_now().await;
        Ok(written?)
    }

    fn id(&self) -> u64 {
        self.store.server_id().0
    }

    fn state(&self) -> ServerState {
        *self.state.borrow()
    }

    fn info(&self, stats: &Stats) -> pb::ServerInfo {
        pb::ServerInfo {
            server: Some(pb::ServerRef {
                id: self.id(),
                address: self.settings.address.clone(),
            }),
            state: self.state().into(),
            labels: self.settings.labels.clone(),
            silent_ms: 0,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            nearly_full: self.accounts.lock().is_nearly_full(),
            has_object_store: self.settings.bucket.is_some(),
            object_store_fails: stats.bucket_error.is_some(),
        }
    }

    fn note_copied(&self, bytes: u64) {
        self.copied_bytes.fetch_add(bytes, Relaxed);
    }
}
