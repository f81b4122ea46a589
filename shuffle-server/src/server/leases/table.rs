//! Keeps a lease for every app in the store, and deletes the apps whose leases have ended.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use faro_blockstore::BlockStore;
use faro_net::Masters;
use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId};
use futures::future::join_all;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};

use super::lease::{Lease, addresses_by_name};
use crate::common::awake_clock::AwakeClock;

/// For an app that came without a lease, such as one known only from a removal.
const DEFAULT_LEASE: Duration = Duration::from_secs(60);

/// How long an app's first write, or a stop, waits for a lease to be stored. The sweep tries again.
const STORE_WITHIN: Duration = Duration::from_secs(1);

pub struct LeaseTable {
    store: BlockStore,
    clock: Arc<AwakeClock>,
    leases: Mutex<HashMap<AppId, Lease>>,
    /// Held alone during a deletion, which could otherwise take a new app of the same id with it.
    deleting: tokio::sync::RwLock<()>,
}

impl LeaseTable {
    pub fn new(store: BlockStore, clock: Arc<AwakeClock>) -> Self {
        let table = Self {
            store,
            clock,
            leases: Mutex::default(),
            deleting: tokio::sync::RwLock::default(),
        };
        table.adopt();
        table
    }

    /// Makes sure that an app has a lease of this length before it stores anything.
    pub async fn admit(&self, app: &AppId, length: Duration) {
        if self.with_lease(app, |lease| lease.admitted >= length) == Some(true) {
            return;
        }
        let no_deletion = self.deleting.read().await;
        let deadline = self.clock.now() + length;
        self.leases
            .lock()
            .entry(app.clone())
            .or_insert_with(|| Lease::new(length, deadline, Instant::now()))
            .extend(length, deadline);
        let storing = begin_under(no_deletion, self.store_lease(app));
        let _ = timeout(STORE_WITHIN, storing).await;
        self.with_lease(app, |lease| lease.admitted = lease.admitted.max(length));
    }

    /// For a planned stop: a lease may have grown since the last sweep.
    pub async fn store_leases(&self) {
        let storing = async {
            let (_no_deletion, held) = (self.deleting.read().await, self.held());
            join_all(held.iter().map(|(app, _)| self.store_lease(app))).await
        };
        let _ = timeout(STORE_WITHIN, storing).await;
    }

    pub fn renew(&self, app: &AppId, length: Duration) {
        self.with_lease(app, |lease| lease.extend(length, self.clock.now() + length));
    }

    pub fn hear(&self, app: &AppId, master: SocketAddr, verdict: &pb::Verdict, asked_at: Instant) {
        if let Some(lease) = self.leases.lock().get_mut(app) {
            lease.hear(master, verdict, asked_at, self.clock.now());
        }
    }

    /// Each app, with the length of its lease.
    pub fn held(&self) -> Vec<(AppId, Duration)> {
        let leases = self.leases.lock();
        let lengths = leases.iter().map(|(app, it)| (app.clone(), it.length));
        lengths.collect()
    }

    /// The length of an app's lease, for a write that does not bring its own.
    pub fn lease_of(&self, app: &AppId) -> Duration {
        let length = self.with_lease(app, |lease| lease.length);
        length.unwrap_or(DEFAULT_LEASE)
    }

    pub async fn remove(&self, app: &AppId) -> Result<(), faro_blockstore::Error> {
        let alone = self.deleting.write().await;
        self.leases.lock().remove(app);
        begin_under(alone, self.store.remove_app(app)).await
    }

    /// Carries out a removal that this server missed, unless the app's id may have been used again.
    pub async fn remove_late(&self, missed: &pb::PendingRemoval) {
        let Ok(app) = missed.app.parse::<AppId>() else {
            return;
        };
        let shuffle = missed.shuffle.map(|id| (ShuffleId(id), missed.mark));
        // The lease stays, since a new app may already rely on it. Otherwise it ends by itself.
        match self.store.remove_if_older(missed.tick, &app, shuffle).await {
            Ok(true) => tracing::info!("carried out a missed removal in app {app}"),
            Ok(false) => {
                tracing::info!("ignored a missed removal in app {app}, which may be newer")
            }
            Err(error) => tracing::warn!("cannot carry out a missed removal in app {app}: {error}"),
        }
        if let Some(lease) = self.leases.lock().get_mut(&app) {
            (lease.stored, lease.admitted) = (None, Duration::ZERO);
        }
    }

    /// Deletes the apps whose leases have ended, and stores the others' leases, for ever.
    pub async fn sweep(self: Arc<Self>, masters: Arc<Masters>) {
        loop {
            sleep(Duration::from_millis(500)).await;
            let addresses = addresses_by_name(&masters).await;
            {
                let _no_deletion = self.deleting.read().await;
                self.adopt();
            }
            for (app, _) in self.held() {
                let ended = |lease: &mut Lease| {
                    lease.has_ended(&addresses, self.clock.now(), Instant::now())
                };
                let has_ended = || self.with_lease(&app, ended) == Some(true);
                if !has_ended() {
                    let no_deletion = self.deleting.read().await;
                    begin_under(no_deletion, self.store_lease(&app)).await;
                    continue;
                }
                let alone = self.deleting.write().await;
                // It may have been renewed, or begun afresh, during the wait for the lock.
                if has_ended() {
                    self.leases.lock().remove(&app);
                    match begin_under(alone, self.store.remove_app(&app)).await {
                        Ok(()) => tracing::info!("deleted app {app}, whose lease has ended"),
                        Err(error) => tracing::warn!("cannot delete app {app}: {error}"),
                    }
                }
            }
        }
    }

    /// Gives a lease to each app in the store that has none. Time spent down does not count.
    fn adopt(&self) {
        let apps = self.store.apps();
        let mut leases = self.leases.lock();
        for (app, stored) in apps {
            leases.entry(app).or_insert_with(|| {
                let length = stored.map_or(DEFAULT_LEASE, |stored| stored.length);
                let remaining = stored.map_or(DEFAULT_LEASE, |stored| stored.remaining);
                let mut lease = Lease::new(length, self.clock.now() + remaining, Instant::now());
                lease.stored = stored;
                lease
            });
        }
    }

    /// Calls `act` on an app's lease, if it has one.
    fn with_lease<T>(&self, app: &AppId, act: impl FnOnce(&mut Lease) -> T) -> Option<T> {
        self.leases.lock().get_mut(app).map(act)
    }

    async fn store_lease(&self, app: &AppId) {
        let Some(Some(due)) = self.with_lease(app, |lease| lease.to_store(self.clock.now())) else {
            return;
        };
        match self.store.set_lease(app, due).await {
            Ok(()) => _ = self.with_lease(app, |lease| lease.stored = Some(due)),
            Err(error) => tracing::debug!("cannot store the lease of app {app}: {error}"),
        }
    }
}

/// Holds `guard` while the store makes a change, which it does when the call is first polled, and
/// not during the wait for the journal. A slow disk would otherwise hold up every new app.
async fn begin_under<T>(guard: impl Sized, change: impl Future<Output = T>) -> T {
    let (mut guard, mut change) = (Some(guard), std::pin::pin!(change));
    std::future::poll_fn(|context| {
        let _for_this_poll = guard.take();
        change.as_mut().poll(context)
    })
    .await
}

#[cfg(test)]
mod tests;
