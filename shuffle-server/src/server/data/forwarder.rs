//! Sends a slice on to its other replicas, so that its writer has to send it only once.
//!
//! This is only ever a favour. The writer sends the slice itself to any server that the answer does
//! not name, so whatever is slow, unknown or in the way here is simply left to the writer.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use faro_net::Cluster;
use faro_proto::TileId;
use faro_proto::limits::MAX_REPLICAS;
use faro_proto::wire::frame::body_checksum;
use faro_proto::wire::pb::{self, ServerState};
use futures::future::join_all;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

/// Once the slice is stored here, the others may take twice as long as this server did, or this long.
const LEAST_GRACE: Duration = Duration::from_millis(500);

/// How long a master may take to say where a server is.
const LOOK_UP_WITHIN: Duration = Duration::from_millis(400);

/// When an address is looked up again, and when a look-up that did not help is repeated.
const ADDRESS_LIFE: Duration = Duration::from_secs(60);
const LOOK_AGAIN_AFTER: Duration = Duration::from_secs(1);

/// What a writer has asked for.
pub struct Errand {
    /// The offer, as the other servers are to get it.
    offer: pb::Offer,
    targets: Vec<u64>,
    /// The writer's token, so that its rights and its quota apply there too.
    token: String,
    began: Instant,
}

pub struct Forwarder {
    cluster: Arc<Cluster>,
    own_id: u64,
    /// The bytes that forwarding may keep in memory. If it could keep all, two full servers would
    /// each wait for the other to make room.
    room: Semaphore,
    /// The servers that a master has listed, and when. A writer names only ids, so it cannot have
    /// this server connect to an address of its choice.
    listed: Mutex<HashMap<u64, (Instant, pb::ServerRef)>>,
    /// Held during a look-up. It keeps the end of the last one that did not find its server.
    missed_at: tokio::sync::Mutex<Option<Instant>>,
}

impl Errand {
    pub fn of(offer: &pb::Offer, token: String) -> Option<Self> {
        let mut targets = offer.forward_to.clone();
        targets.truncate(usize::from(MAX_REPLICAS) - 1);
        targets.dedup();
        (!targets.is_empty()).then(|| Self {
            offer: pb::Offer {
                forward_to: Vec::new(),
                ..offer.clone()
            },
            targets,
            token,
            began: Instant::now(),
        })
    }
}

impl Forwarder {
    pub fn new(cluster: Arc<Cluster>, own_id: u64, budget_bytes: u64) -> Self {
        Self {
            cluster,
            own_id,
            room: Semaphore::new(budget_bytes as usize / 4),
            listed: Mutex::default(),
            missed_at: tokio::sync::Mutex::default(),
        }
    }

    pub(super) fn try_make_room(&self, bytes: u32) -> Option<SemaphorePermit<'_>> {
        self.room.try_acquire_many(bytes).ok()
    }

    /// Returns what the others have acknowledged. `stored` is cancelled once this server has the slice.
    pub(super) async fn forward(
        &self,
        errand: &Errand,
        tile: &TileId,
        data: &[Bytes],
        stored: &CancellationToken,
    ) -> pb::Ack {
        if body_checksum(data) != errand.offer.data_checksum {
            tracing::warn!("a slice of {tile} was damaged on its way here, and is not forwarded");
            return pb::Ack::default();
        }
        let servers = &self.cluster.servers;
        let overdue = async || {
            stored.cancelled().await;
            let patience = Duration::from_millis(errand.offer.patience_ms.into());
            sleep((errand.began.elapsed() * 2).max(LEAST_GRACE).min(patience)).await;
        };
        let send = async |&id: &u64| {
            let server = self.find(id, tile).await?;
            if servers.is_suspect(&server) {
                return None;
            }
            let pushed = tokio::select! {
                biased;
                pushed = servers.push_as(&errand.token, &server, &errand.offer, data) => pushed,
                () = overdue() => {
                    servers.suspect(&server);
                    return None;
                }
            };
            if pushed.is_err() {
                self.listed.lock().remove(&id);
            }
            Some((id, pushed.ok()?))
        };
        let others = errand.targets.iter().filter(|&&id| id != self.own_id);
        let mut all = pb::Ack::default();
        for (id, ack) in join_all(others.map(send)).await.into_iter().flatten() {
            all.forwarded_to.push(id);
            all.held_runs.extend(ack.held_runs);
        }
        all
    }

    /// The server with this id, if a master lists it as up. While no master answers, the last word holds.
    async fn find(&self, id: u64, tile: &TileId) -> Option<pb::ServerRef> {
        let known = || self.listed.lock().get(&id).cloned();
        let is_stale = || known().is_none_or(|(at, _)| at.elapsed() > ADDRESS_LIFE);
        let looking = async {
            let mut missed_at = self.missed_at.lock().await;
            if is_stale() && missed_at.is_none_or(|at| at.elapsed() > LOOK_AGAIN_AFTER) {
                // Noted first, since a timeout leaves no chance to.
                let before = missed_at.replace(Instant::now());
                self.look_up(id, tile).await;
                if !is_stale() {
                    *missed_at = before;
                }
            }
        };
        if is_stale() {
            let _ = timeout(LOOK_UP_WITHIN, looking).await;
        }
        known().map(|(_, server)| server)
    }

    async fn look_up(&self, id: u64, tile: &TileId) {
        let Ok(locations) = self.cluster.locate(tile, vec![id], false).await else {
            return;
        };
        let mut listed = self.listed.lock();
        listed.retain(|_, (at, _)| at.elapsed() <= ADDRESS_LIFE);
        for info in locations
            .servers
            .iter()
            .filter(|it| it.state() == ServerState::Up)
        {
            listed.insert(info.id(), (Instant::now(), info.reference()));
        }
    }
}
