//! What each request of the data plane does.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use bytes::Bytes;
use faro_blockstore::{BlockStore, ErrorKind, ReadRequest, Reservation};
use faro_host::Host;
use faro_proto::limits::MAX_BODY_BYTES;
use faro_proto::wire::Fetch;
use faro_proto::wire::pb::{self, ServerState, failure::Code, request};
use faro_proto::{
    AppId, Attempt, Malformed, SliceIndex, SliceInfo, SliceName, StorageLevel, TileId, TileSpec,
};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::forwarder::{Errand, Forwarder};
use super::heap::{Permit, RequestHeap};
use super::strain::Strain;
use crate::common::awake_clock::lease_from_ms;
use crate::common::states::state_name;
use crate::security::{Caller, Gate, Need};
use crate::server::inventory::{SLICES_PER_LISTING, inventory};
use crate::server::leases::LeaseTable;
use crate::server::lifecycle::Lifecycle;
use crate::server::quota::{Arrival, Direction, FairQueue, Quotas, Turn};
use crate::server::repair::Healer;

const LONGEST_PATIENCE: Duration = Duration::from_secs(120);

/// Space for one slice. Dropping it returns the space.
pub struct Grant {
    tile: TileId,
    spec: TileSpec,
    info: SliceInfo,
    index: SliceIndex,
    reservation: Reservation,
    arrival: Arrival,
    errand: Option<Errand>,
    waited: Duration,
    /// Kept until the slice is stored, or given up.
    _holds: (Turn, TaskTrackerToken, Permit),
}

impl Grant {
    pub fn bytes(&self) -> usize {
        self.index.data_bytes()
    }

    pub fn chunks_mut(&mut self) -> impl Iterator<Item = &mut [u8]> + Send {
        self.reservation.chunks_mut()
    }
}

/// Carries out the requests of all data connections.
pub struct DataService {
    pub(super) host: Host,
    pub(super) store: BlockStore,
    gate: Arc<Gate>,
    lifecycle: Arc<Lifecycle>,
    leases: Arc<LeaseTable>,
    quotas: Arc<Quotas>,
    pub(super) healer: Arc<Healer>,
    forwarder: Forwarder,
    fair_queue: FairQueue,
    pub(super) heap: RequestHeap,
    pub strain: Strain,
    /// The seconds from an offer to its answer.
    pub space_waits: Histogram,
    /// The seconds from a fetch to its page.
    pub fetch_waits: Histogram,
    /// How many data connections are open.
    pub connections: AtomicU64,
}

impl DataService {
    pub fn new(
        host: Host,
        store: BlockStore,
        gate: Arc<Gate>,
        lifecycle: Arc<Lifecycle>,
        leases: Arc<LeaseTable>,
        quotas: Arc<Quotas>,
        (healer, forwarder): (Arc<Healer>, Forwarder),
    ) -> Self {
        let histogram = || Histogram::new(exponential_buckets(0.000_25, 4.0, 9));
        Self {
            fair_queue: FairQueue::new(host.cores()),
            heap: RequestHeap::new(store.stats().memory_budget_bytes),
            strain: Strain::new(),
            space_waits: histogram(),
            fetch_waits: histogram(),
            connections: AtomicU64::new(0),
            host,
            store,
            gate,
            lifecycle,
            leases,
            quotas,
            healer,
            forwarder,
        }
    }

    pub(super) fn authorize(
        &self,
        peer: SocketAddr,
        request: &pb::Request,
    ) -> Result<Caller, pb::Failure> {
        let (call, tile) = match &request.kind {
            Some(request::Kind::Offer(offer)) if offer.copy => ("copy", &None),
            Some(request::Kind::Offer(offer)) => ("offer", &offer.tile),
            Some(request::Kind::Fetch(fetch)) => ("fetch", &fetch.tile),
            Some(request::Kind::List(list)) => ("list", &list.tile),
            Some(request::Kind::RemoveAttempt(removal)) => ("remove_attempt", &removal.tile),
            Some(request::Kind::Damage(damage)) => ("damage", &damage.tile),
            Some(request::Kind::Data(_) | request::Kind::Cancel(_)) | None => {
                return Err(unsupported());
            }
        };
        let app = tile.as_ref().map(|tile| tile.app.as_str());
        let refused = |refusal: tonic::Status| pb::Failure::new(Code::Refused, refusal.message());
        let identified = self.gate.identify(peer, call, &request.token);
        let caller = identified.map_err(refused)?;
        let need = app.map_or(Need::Cluster, Need::App);
        caller.require(need).map_err(refused)?;
        match app.and_then(|app| AppId::new(app).ok()) {
            Some(app) if self.quotas.is_cut_off(&app) => {
                let reason = format!("an operator has cut app {app} off");
                Err(refused(caller.refuse(&reason)))
            }
            _ => Ok(caller),
        }
    }

    pub(super) async fn offer(
        &self,
        offer: pb::Offer,
        token: String,
        caller: &Caller,
    ) -> Result<Grant, pb::Failure> {
        let errand = Errand::of(&offer, token);
        let (tile, spec): (TileId, TileSpec) = (offer.tile.try_into()?, offer.spec.try_into()?);
        let info = SliceInfo::from(offer.slice.unwrap_or_default());
        let mismatch = || Malformed::new("a slice's index disagrees with its size");
        if info.bytes as usize > MAX_BODY_BYTES {
            return Err(mismatch().into());
        }
        // Listings and reads go on at the run after the last one that they gave.
        if info.name.run == u32::MAX {
            return Err(Malformed::new("a slice's run number is too high").into());
        }
        // Taken before the state is looked at, so that a drain or a stop cannot miss this write.
        let (write, started) = (self.lifecycle.begin_write(), Instant::now());
        let needs_disk = spec.level != StorageLevel::MemoryOnly;
        let arrival = (self.quotas).admit(&tile.app, info.bytes.into(), needs_disk, offer.copy);
        let arrival = arrival.inspect_err(|failure| {
            if failure.code() == Code::Refused {
                caller.refuse(&failure.message);
            }
        })?;
        let space = async {
            let (app, bytes) = (&tile.app, Some(info.bytes as usize));
            self.leases.admit(app, lease_from_ms(offer.lease_ms)).await;
            // With one writer of each app in the queue for memory, apps take turns there too.
            let (turn, _head) = self.fair_queue.take(app, Direction::Write, bytes).await;
            // The index is decoded only now, since that makes it up to four times as large.
            let heap = self.heap.for_index(offer.index.len()).await;
            let index = SliceIndex::decode(&offer.index)?;
            if index.data_bytes() != info.bytes as usize {
                return Err(mismatch().into());
            }
            // A copy may wait for room that writers would get at once.
            let _wait = (!offer.copy).then(|| self.strain.begin_wait());
            let reservation = match offer.copy {
                true => self.store.reserve_for_copy(spec.level, &index).await,
                false => self.store.reserve(spec.level, &index).await,
            };
            Ok::<_, pb::Failure>((turn, heap, index, reservation.map_err(failure)?))
        };
        let patience = Duration::from_millis(offer.patience_ms.into()).min(LONGEST_PATIENCE);
        let space = tokio::select! {
            biased;
            refusal = self.until_closed() => return Err(refusal),
            space = timeout(patience, space) => space,
        };
        let waited = started.elapsed();
        self.space_waits.observe(waited.as_secs_f64());
        let (turn, heap, index, reservation) = space.map_err(|_| {
            pb::Failure::new(Code::Full, format!("no space came free in {patience:?}"))
        })??;
        Ok(Grant {
            tile,
            spec,
            info,
            index,
            reservation,
            arrival,
            errand,
            waited,
            _holds: (turn, write, heap),
        })
    }

    /// Resolves once the server takes no more writes.
    async fn until_closed(&self) -> pb::Failure {
        let state = self.lifecycle.closed_to_writes().await;
        let code = match state {
            ServerState::Restarting => Code::Restarting,
            _ => Code::Cordoned,
        };
        pb::Failure::new(code, format!("it is {}", state_name(state)))
    }

    /// Puts the data that came with an offer, and frees the heap that it took.
    pub(super) async fn fill_and_put(
        &self,
        mut grant: Grant,
        data: (Vec<u8>, Permit),
    ) -> Result<pb::Ack, pb::Failure> {
        grant.reservation.copy_from(&data.0).map_err(failure)?;
        drop(data);
        self.put(grant).await
    }

    /// Stores a slice whose data has arrived, and meanwhile sends it on if its writer has asked.
    pub(super) async fn put(&self, mut grant: Grant) -> Result<pb::Ack, pb::Failure> {
        let room = || self.forwarder.try_make_room(grant.info.bytes);
        let Some((errand, _room)) = (grant.errand.take()).and_then(|it| Some((it, room()?))) else {
            return self.put_here(grant, None).await;
        };
        let (tile, (loan, data)) = (grant.tile.clone(), oneshot::channel());
        let stored = CancellationToken::new();
        let storing = async {
            let _on_end = stored.drop_guard_ref();
            self.put_here(grant, Some(loan)).await
        };
        let forwarding = async {
            Ok(match data.await {
                Ok(data) => self.forwarder.forward(&errand, &tile, &data, &stored).await,
                Err(_) => pb::Ack::default(),
            })
        };
        let (here, mut all) = tokio::try_join!(storing, forwarding)?;
        all.held_runs.extend(here.held_runs);
        all.space_us = here.space_us;
        Ok(all)
    }

    async fn put_here(
        &self,
        mut grant: Grant,
        loan: Option<oneshot::Sender<Vec<Bytes>>>,
    ) -> Result<pb::Ack, pb::Failure> {
        let (tile, spec, info) = (grant.tile, grant.spec, grant.info);
        let (index, reservation) = (grant.index, grant.reservation);
        let storing = (self.store).put_and_lend(&tile, spec, info, index, reservation, loan);
        storing.await.map_err(failure)?;
        grant.arrival.stored = true;
        self.lifecycle.recent_writes.note(&tile);
        let attempt = info.name.attempt;
        let mut ack = pb::Ack {
            space_us: grant.waited.as_micros() as u64,
            ..Default::default()
        };
        if !info.sealed || info.name.run == 0 {
            return Ok(ack);
        }
        // The answer to a seal lists the attempt's runs, which saves the writer a look of its own.
        let held = inventory(&self.store, &tile, attempt, attempt.map).await;
        let slices = held.unwrap_or_default().slices.into_iter();
        let own = slices.filter(|slice| slice.name.attempt == attempt);
        ack.held_runs = own.map(|slice| slice.name.run).collect();
        Ok(ack)
    }

    pub(super) async fn fetch(
        &self,
        fetch: pb::Fetch,
    ) -> Result<(pb::Page, Vec<Bytes>, Turn), pb::Failure> {
        let fetch = Fetch::try_from(fetch)?;
        let partitions = fetch.from.partition..fetch.end_partition;
        let mut request = ReadRequest::new(fetch.tile, fetch.attempts, partitions);
        (request.from, request.max_bytes) = (fetch.from, fetch.max_bytes);
        request.with_fingerprints = fetch.with_fingerprints;
        let (app, started) = (&request.tile.app, Instant::now());
        let (turn, _) = self.fair_queue.take(app, Direction::Read, None).await;
        let page = self.store.read(&request).await.map_err(failure)?;
        let bytes = page.data.iter().map(Bytes::len).sum();
        turn.resize(bytes);
        self.quotas.note_read(app, bytes as u64);
        self.fetch_waits.observe(started.elapsed().as_secs_f64());
        let header = pb::Page {
            fingerprints: page.fingerprints,
            ..pb::Page::pack(&request.attempts, &page.blocks, page.more)
        };
        Ok((header, page.data, turn))
    }

    pub(super) async fn list(&self, list: pb::List) -> Result<pb::Listing, pb::Failure> {
        let from = SliceName {
            attempt: Attempt {
                map: list.from_map,
                id: list.from_attempt,
            },
            run: list.from_run,
        };
        let (tile, last_map) = (list.tile.try_into()?, list.last_map);
        let listing = self.store.slices(&tile, from, last_map, SLICES_PER_LISTING);
        let listing = listing.await.map_err(failure)?;
        self.lifecycle.recent_writes.note_listing(&tile, last_map);
        Ok(pb::Listing {
            slices: listing.slices.into_iter().map(Into::into).collect(),
            removed: Some(pb::Attempts::pack(&listing.removed)),
            more: listing.more,
        })
    }

    pub(super) async fn remove_attempt(
        &self,
        removal: pb::RemoveAttempt,
    ) -> Result<pb::Ack, pb::Failure> {
        let attempt = Attempt {
            map: removal.map,
            id: removal.attempt,
        };
        let (tile, spec): (TileId, _) = (removal.tile.try_into()?, removal.spec.try_into()?);
        // Without a lease, the tombstone would keep its app in the bucket for a day.
        let lease = self.leases.lease_of(&tile.app);
        self.leases.admit(&tile.app, lease).await;
        let removing = self.store.remove_attempt(&tile, spec, attempt);
        removing.await.map_err(failure)?;
        self.lifecycle.recent_writes.note(&tile);
        Ok(pb::Ack::default())
    }
}

/// A newer client can tell this from a mistake of its own, and fall back.
pub fn unsupported() -> pb::Failure {
    pb::Failure::new(Code::Unsupported, "this server does not know the request")
}

fn failure(error: faro_blockstore::Error) -> pb::Failure {
    let code = match error.kind() {
        ErrorKind::Unknown => Code::Unknown,
        ErrorKind::Removed => Code::Removed,
        ErrorKind::Lost => Code::Lost,
        ErrorKind::Conflict => Code::Conflict,
        ErrorKind::Full => Code::Full,
        ErrorKind::Closed => Code::Restarting,
        ErrorKind::Invalid => Code::Invalid,
        _ => Code::Fault,
    };
    pb::Failure::new(code, error)
}
