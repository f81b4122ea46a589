//! Reports to every master, each at its own pace, so that a frozen one holds up no other.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use faro_client::internal::{MasterLink, root_cause};
use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId, TileId, TileSpec};
use futures::future::join_all;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::Server;

const INTERVAL: Duration = Duration::from_secs(1);
const INTERVAL_AFTER_FAILURE: Duration = Duration::from_millis(250);
const ANSWER_WITHIN: Duration = Duration::from_secs(4);

/// Lets the server ask for a report at once, and see it arrive.
pub struct Heartbeats {
    started: (Instant, SystemTime),
    /// Counts such requests.
    wanted: watch::Sender<u64>,
    /// For each master, the count as of the last report that has ended.
    sent: watch::Sender<HashMap<SocketAddr, u64>>,
    answered: watch::Sender<bool>,
    /// Why a master will not have this server.
    refusal: watch::Sender<Option<String>>,
}

impl Heartbeats {
    pub fn new() -> Self {
        Self {
            started: (Instant::now(), SystemTime::now()),
            wanted: watch::Sender::default(),
            sent: watch::Sender::default(),
            answered: watch::Sender::default(),
            refusal: watch::Sender::default(),
        }
    }

    /// Returns once every master has been tried, or after one interval.
    pub async fn send_now(&self) {
        self.wanted.send_modify(|count| *count += 1);
        let wanted = *self.wanted.borrow();
        let mut sent = self.sent.subscribe();
        let _ = timeout(
            INTERVAL,
            sent.wait_for(|sent| sent.values().all(|&count| count >= wanted)),
        )
        .await;
    }

    pub async fn first_answer(&self) {
        let _ = self
            .answered
            .subscribe()
            .wait_for(|answered| *answered)
            .await;
    }

    pub fn were_ever_answered(&self) -> bool {
        *self.answered.borrow()
    }

    /// Resolves if a master finds that another live server has this one's id.
    pub async fn refusal(&self) -> String {
        let _ = self.refusal.subscribe().wait_for(Option::is_some).await;
        self.refusal.borrow().clone().unwrap_or_default()
    }

    fn start(&self) -> pb::Start {
        let (instant, time) = self.started;
        pb::Start {
            uptime_ms: instant.elapsed().as_millis() as u64,
            time_us: time
                .duration_since(UNIX_EPOCH)
                .unwrap_or_default()
                .as_micros() as u64,
        }
    }
}

/// Keeps one reporter running for each address that the masters' names resolve to.
pub async fn run(server: Arc<Server>) {
    let mut reporters = HashMap::new();
    let mut unresolved = false;
    loop {
        let links = server.cluster.masters.links().await;
        if !std::mem::replace(&mut unresolved, links.is_empty()) && unresolved {
            tracing::warn!("no master's name resolves; trying again");
        }
        reporters.retain(|address, _| links.iter().any(|link| link.address == *address));
        server
            .heartbeats
            .sent
            .send_modify(|sent| sent.retain(|address, _| reporters.contains_key(address)));
        for master in links {
            reporters.entry(master.address).or_insert_with(|| {
                let reporter = Reporter {
                    server: server.clone(),
                    master,
                    base: 0,
                    tiles: HashMap::new(),
                    loss_epoch: 0,
                    pending_revision: 0,
                };
                AbortOnDropHandle::new(tokio::spawn(reporter.run()))
            });
        }
        sleep(INTERVAL).await;
    }
}

struct Reporter {
    server: Arc<Server>,
    master: MasterLink,
    /// The receipt for the last report, and the tiles that the master knows from it.
    base: u64,
    tiles: HashMap<TileId, TileSpec>,
    loss_epoch: u64,
    pending_revision: u64,
}

impl Reporter {
    async fn run(mut self) {
        let address = self.master.address;
        let mut wanted = self.server.heartbeats.wanted.subscribe();
        let mut arrived_before = None;
        loop {
            let count = *wanted.borrow_and_update();
            let result = self.report().await;
            match (&result, arrived_before.replace(result.is_ok())) {
                (Ok(()), None | Some(false)) => tracing::info!("reporting to master {address}"),
                (Err(cause), None | Some(true)) => {
                    tracing::warn!("cannot reach master {address}: {cause}; trying again")
                }
                _ => {}
            }
            self.server.heartbeats.sent.send_modify(|sent| {
                sent.insert(address, count);
            });
            match result {
                Ok(()) => drop(self.server.heartbeats.answered.send_replace(true)),
                Err(_) => self.server.cluster.masters.note_failure(),
            }
            let _ = timeout(
                if result.is_ok() {
                    INTERVAL
                } else {
                    INTERVAL_AFTER_FAILURE
                },
                wanted.changed(),
            )
            .await;
        }
    }

    async fn report(&mut self) -> Result<(), String> {
        // A master that has restarted, or has missed a receipt, needs all tiles again.
        for _ in 0..2 {
            let server = &self.server;
            let built_at = Instant::now();
            let apps = server.apps.held();
            let kept = server
                .keeper
                .as_ref()
                .map(|keeper| keeper.report())
                .unwrap_or_default();
            let (tiles, stats) = server.recount();
            let usage = server.accounts.lock().report();
            let cut_off_apps = server.accounts.lock().cut_off.report(server.clock.now());
            let tiles: HashMap<_, _> = tiles.into_iter().map(|tile| (tile.id, tile.spec)).collect();
            let added = tiles
                .iter()
                .filter(|(tile, _)| !self.tiles.contains_key(tile));
            let report = pb::Report {
                info: Some(server.info(&stats)),
                incarnation: server.incarnation,
                base: self.base,
                added: added
                    .map(|(tile, spec)| pb::HeldTile::new(tile, *spec))
                    .collect(),
                dropped: self
                    .tiles
                    .keys()
                    .filter(|tile| !tiles.contains_key(tile))
                    .map(Into::into)
                    .collect(),
                apps: apps
                    .iter()
                    .map(|(app, lease)| pb::HeldApp {
                        app: app.as_str().to_owned(),
                        lease_ms: lease.as_millis() as u64,
                        kept_shuffles: Vec::new(),
                    })
                    .chain(kept.iter().cloned())
                    .collect(),
                losses: stats.damaged_bytes,
                usage: usage.clone(),
                cut_off_apps,
                pending: Some(pb::PendingRemovals {
                    revision: self.pending_revision,
                    removals: match self.base {
                        0 => server.pending.report(),
                        _ => Vec::new(),
                    },
                }),
                start: Some(server.heartbeats.start()),
                tick: server.store.tick(),
            };
            let mut master = self.master.client(&server.gate.bearer());
            let answer = timeout(ANSWER_WITHIN, master.heartbeat(report)).await;
            let orders = answer
                .map_err(|_| "no answer".to_owned())?
                .map_err(|status| {
                    if status.code() == tonic::Code::AlreadyExists {
                        let refusal = Some(status.message().to_owned());
                        server.heartbeats.refusal.send_replace(refusal);
                    }
                    root_cause(&status)
                })?
                .into_inner();

            for ((app, _), verdict) in apps.iter().zip(&orders.verdicts) {
                server
                    .apps
                    .hear(app, self.master.address, verdict, built_at);
            }
            server
                .accounts
                .lock()
                .hear(&usage, &orders, server.clock.now());
            if let Some(keeper) = &server.keeper {
                keeper.hear(self.master.address, &kept, &orders, built_at);
            }
            self.catch_up(orders.removals);
            self.base = orders.receipt;
            if self.base != 0 {
                self.remove_then_repair(orders.pending, orders.loss_epoch);
                self.tiles = tiles;
                return Ok(());
            }
            self.tiles.clear();
        }
        Err("it does not take this server's tiles".to_owned())
    }

    /// The removals that this server missed come first, or a repair would spread their data.
    fn remove_then_repair(&mut self, pending: Option<pb::PendingRemovals>, loss_epoch: u64) {
        let missed = pending.map_or(Vec::new(), |pending| {
            self.pending_revision = pending.revision;
            self.server.pending.hear(pending.removals, self.server.id())
        });
        let wants_repair = std::mem::replace(&mut self.loss_epoch, loss_epoch) != loss_epoch;
        if missed.is_empty() && !wants_repair {
            return;
        }
        let server = self.server.clone();
        tokio::spawn(async move {
            let removals = missed.iter().map(|it| server.apps.remove_late(it));
            join_all(removals).await;
            if wants_repair {
                server.repair_wanted.notify_one();
            }
        });
    }

    /// In the background, because a slow disk must not delay heartbeats.
    fn catch_up(&self, removals: Vec<pb::Removal>) {
        for removal in removals {
            let (store, shuffle) = (self.server.store.clone(), ShuffleId(removal.shuffle));
            if let Ok(app) = removal.app.parse::<AppId>()
                && store.removal_mark(&app, shuffle) < Some(removal.mark)
            {
                tokio::spawn(async move {
                    if let Err(error) = store.remove_shuffle(&app, shuffle, removal.mark).await {
                        tracing::warn!("cannot remove shuffle {shuffle} of app {app}: {error}");
                    }
                });
            }
        }
    }
}
