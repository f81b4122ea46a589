//! The calls of the data plane, each to one server. A call fails once it has stood still for long.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use bytes::Bytes;
use faro_proto::wire::Fetch;
use faro_proto::wire::pb::{self, failure::Code, reply, request};
use faro_proto::{Attempt, BlockKey, SliceInfo, SliceName, TileId, TileSpec};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::buffers::Buffers;
use super::connection::Connection;
use super::ledger::Answer;
use super::pace::Pace;
use super::peer::{Direction, Peer};
use crate::credentials::Credentials;
use crate::dial::{Dialer, PROMPT};
use crate::error::Error;

/// How long a disk that is slow but working may take to store a slice.
pub(super) const STORE_TIME: Duration = Duration::from_secs(20);

/// How long a report of damage may hold up a read.
const REPORT_WITHIN: Duration = Duration::from_secs(1);

/// A server's answer to a fetch.
#[derive(Debug)]
pub struct FetchedPage {
    /// Each block's key and size.
    pub blocks: Vec<(BlockKey, u32)>,
    /// For each block, the fingerprint of its slice, if the fetch asked.
    pub fingerprints: Vec<u64>,
    /// The blocks' bytes.
    pub body: Bytes,
    /// Whether more blocks follow.
    pub more: bool,
}

/// What one server holds of one tile.
#[derive(Debug, Clone, Default)]
pub struct Inventory {
    /// The readable slices, by name.
    pub slices: Vec<SliceInfo>,
    /// Attempts that were removed one by one.
    pub removed: Vec<Attempt>,
}

/// The way to the servers' data planes.
#[derive(Debug)]
pub struct Servers {
    /// By server id.
    pub(crate) peers: Mutex<HashMap<u64, Arc<Peer>>>,
    /// How many of them have slices to take.
    pub(crate) crowd: Arc<AtomicUsize>,
    pub(crate) requests_per_pool: usize,
    pub(crate) buffers: Arc<dyn Buffers>,
    pub(crate) dialer: Dialer,
    pub(crate) credentials: Arc<Credentials>,
    /// The longest that any call may stand still.
    pub(crate) timeout: Duration,
}

impl Servers {
    /// Whether `server` has failed or lagged of late, so that others should be tried first.
    pub fn is_suspect(&self, server: &pb::ServerRef) -> bool {
        self.peer(server).is_suspect()
    }

    /// Whether any bytes have come from `server` in the last `span`.
    pub fn has_answered(&self, server: &pb::ServerRef, span: Duration) -> bool {
        self.peer(server).has_answered(span)
    }

    /// Notes that `server` has failed or lagged.
    pub fn suspect(&self, server: &pb::ServerRef) {
        self.peer(server).suspect();
    }

    /// How fast `server` takes this process's slices.
    pub fn pace(&self, server: &pb::ServerRef) -> Arc<Pace> {
        self.peer(server).pace.clone()
    }

    /// Whether `server` itself answers at its address.
    pub async fn greet(&self, server: &pb::ServerRef) -> Result<(), String> {
        let peer = self.peer(server);
        let greeting = peer.with_connection(server, Direction::Read, |_| async { Ok(()) });
        greeting.await.map_err(|failure| failure.message)
    }

    /// Fetches one page.
    pub async fn fetch(
        &self,
        server: &pb::ServerRef,
        fetch: &Fetch,
    ) -> Result<FetchedPage, pb::Failure> {
        let request = || request::Kind::Fetch(fetch.into());
        let asking = self.ask(server, &fetch.tile, request, self.timeout);
        let (page, body) = match asking.await? {
            (reply::Kind::Page(page), body) => (page, body),
            (other, _) => return Err(failure(other)),
        };
        let blocks = page.unpack(fetch, body.len()).map_err(garbled)?;
        let fingerprints = match fetch.with_fingerprints && page.fingerprints.is_empty() {
            true => self.list_fingerprints(server, &fetch.tile, &blocks).await?,
            false => page.fingerprints,
        };
        Ok(FetchedPage {
            blocks,
            fingerprints,
            body,
            more: page.more,
        })
    }

    /// A server of release 0.1.0 gives fingerprints in its listings only.
    async fn list_fingerprints(
        &self,
        server: &pb::ServerRef,
        tile: &TileId,
        blocks: &[(BlockKey, u32)],
    ) -> Result<Vec<u64>, pb::Failure> {
        let attempts = blocks.iter().map(|(key, _)| key.attempt);
        let Some((first, last)) = attempts.clone().min().zip(attempts.max()) else {
            return Ok(Vec::new());
        };
        let slices = self.list(server, tile, first, last.map).await?.slices;
        let fingerprints = blocks.iter().map(|&(BlockKey { attempt, run, .. }, _)| {
            let name = SliceName { attempt, run };
            let at = slices
                .binary_search_by_key(&name, |slice| slice.name)
                .ok()?;
            Some(slices[at].fingerprint)
        });
        let gone = || pb::Failure::new(Code::Fault, "a slice went while it was being read");
        fingerprints.collect::<Option<_>>().ok_or_else(gone)
    }

    /// Tells a server that a block from it is damaged. If that fails, the next reader will tell it.
    pub async fn report_damage(&self, server: &pb::ServerRef, tile: &TileId, key: BlockKey) {
        let request = || request::Kind::Damage(pb::Damage::new(tile, key));
        let _ = timeout(REPORT_WITHIN, self.ask(server, tile, request, PROMPT)).await;
    }

    /// Lists a tile's slices from `first` to the last of map `last_map`.
    pub async fn list(
        &self,
        server: &pb::ServerRef,
        tile: &TileId,
        first: Attempt,
        last_map: u32,
    ) -> Result<Inventory, pb::Failure> {
        let mut inventory = Inventory::default();
        let mut from = SliceName {
            attempt: first,
            run: 0,
        };
        loop {
            let request = || {
                request::Kind::List(pb::List {
                    tile: Some(tile.into()),
                    from_map: from.attempt.map,
                    from_attempt: from.attempt.id,
                    from_run: from.run,
                    last_map,
                })
            };
            let listing = match self.ask(server, tile, request, PROMPT).await?.0 {
                reply::Kind::Listing(listing) => listing,
                reply::Kind::Failure(failure) if failure.code() == Code::Unknown => {
                    return Ok(Inventory::default());
                }
                other => return Err(failure(other)),
            };
            let removed = listing.removed.unwrap_or_default().unpack();
            inventory.removed.extend(removed.map_err(garbled)?);
            let slices = listing.slices.into_iter().map(SliceInfo::from);
            inventory.slices.extend(slices);
            match inventory.slices.last() {
                _ if !listing.more => return Ok(inventory),
                Some(last) if last.name >= from && last.name.run < u32::MAX => {
                    from = last.name;
                    from.run += 1;
                }
                _ => return Err(garbled("a listing does not advance")),
            }
        }
    }

    /// Removes one attempt, which is how a named block is removed.
    pub async fn remove_attempt(
        &self,
        server: &pb::ServerRef,
        tile: &TileId,
        spec: TileSpec,
        attempt: Attempt,
    ) -> Result<(), pb::Failure> {
        let request = || {
            request::Kind::RemoveAttempt(pb::RemoveAttempt {
                tile: Some(tile.into()),
                spec: Some(spec.into()),
                map: attempt.map,
                attempt: attempt.id,
            })
        };
        match self.ask(server, tile, request, STORE_TIME).await?.0 {
            reply::Kind::Ack(_) => Ok(()),
            other => Err(failure(other)),
        }
    }

    pub(super) async fn token(&self, tile: &TileId) -> Result<String, pb::Failure> {
        match self.credentials.of_app(&tile.app).await {
            Ok(bearer) => Ok(bearer.text()),
            Err(Error::Unavailable(cause)) => Err(pb::Failure::new(Code::Fault, cause)),
            Err(error) => Err(pb::Failure::new(Code::Refused, error)),
        }
    }

    async fn ask(
        &self,
        server: &pb::ServerRef,
        tile: &TileId,
        request: impl Fn() -> request::Kind,
        limit: Duration,
    ) -> Result<Answer, pb::Failure> {
        let limit = limit.min(self.timeout);
        let token = self.token(tile).await?;
        let call = |connection: Arc<Connection>| {
            let (request, token) = (request(), token.clone());
            async move {
                connection
                    .call(token)
                    .exchange(request, Vec::new(), limit)
                    .await
            }
        };
        let peer = self.peer(server);
        peer.with_connection(server, Direction::Read, call).await
    }

    pub(super) fn peer(&self, server: &pb::ServerRef) -> Arc<Peer> {
        let mut peers = self.peers.lock();
        let peer = peers.entry(server.id).or_insert_with(|| {
            let (buffers, dialer) = (self.buffers.clone(), self.dialer.clone());
            let pace = Pace::new(self.crowd.clone());
            Arc::new(Peer::new(self.requests_per_pool, buffers, dialer, pace))
        });
        peer.clone()
    }
}

pub(super) fn failure(reply: reply::Kind) -> pb::Failure {
    match reply {
        reply::Kind::Failure(failure) => failure,
        _ => pb::Failure::new(Code::Fault, "a reply does not fit its request"),
    }
}

/// A bad reply is the server's fault, not the caller's, so another server may do better.
fn garbled(error: impl ToString) -> pb::Failure {
    pb::Failure::new(Code::Fault, error)
}
