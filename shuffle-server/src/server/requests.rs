//! What each request of the data plane does.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use faro_blockstore::{ErrorKind, ReadRequest, Reservation};
use faro_client::internal::Inventory;
use faro_proto::limits::MAX_BODY_BYTES;
use faro_proto::wire::Fetch;
use faro_proto::wire::pb::{self, ServerState, failure::Code, request};
use faro_proto::{
    AppId, Attempt, Malformed, SliceIndex, SliceInfo, SliceName, StorageLevel, TileId, TileSpec,
};
use parking_lot::Mutex;
use tokio::time::timeout;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::Server;
use super::accounts::Accounts;
use super::heap::Permit;
use super::turns::{Direction, Turn};
use crate::clock::lease_from_ms;
use crate::security::{Caller, Need};
use crate::states::state_name;

const LONGEST_PATIENCE: Duration = Duration::from_secs(120);
const SLICES_PER_LISTING: usize = 16_384;

/// Space for one slice. Dropping it returns the space.
pub struct Grant {
    tile: TileId,
    spec: TileSpec,
    info: SliceInfo,
    index: SliceIndex,
    reservation: Reservation,
    arrival: Arrival,
    _holds: (Turn, TaskTrackerToken, Permit),
}

/// Bytes that count against their app's quotas from the offer on.
struct Arrival {
    accounts: Arc<Mutex<Accounts>>,
    app: AppId,
    bytes: u64,
    is_copy: bool,
    stored: bool,
}

impl Drop for Arrival {
    fn drop(&mut self) {
        let mut accounts = self.accounts.lock();
        accounts.settle(&self.app, self.bytes, self.stored, self.is_copy);
    }
}

impl Grant {
    pub fn bytes(&self) -> usize {
        self.index.data_bytes()
    }

    pub fn chunks_mut(&mut self) -> impl Iterator<Item = &mut [u8]> + Send {
        self.reservation.chunks_mut()
    }
}

impl Server {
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
        let allowed = self
            .gate
            .identify(peer, call, &request.token)
            .and_then(|caller| {
                caller.require(app.map_or(Need::Cluster, Need::App))?;
                match app.and_then(|app| AppId::new(app).ok()) {
                    Some(app) if self.accounts.lock().cut_off.contains(&app) => {
                        Err(caller.refuse(&format!("an operator has cut app {app} off")))
                    }
                    _ => Ok(caller),
                }
            });
        allowed.map_err(|refusal| pb::Failure::new(Code::Refused, refusal.message()))
    }

    pub(super) async fn offer(
        &self,
        offer: pb::Offer,
        caller: &Caller,
    ) -> Result<Grant, pb::Failure> {
        let (tile, spec): (TileId, TileSpec) = (offer.tile.try_into()?, offer.spec.try_into()?);
        let info = SliceInfo::from(offer.slice.unwrap_or_default());
        let mismatch = || Malformed::new("a slice's index disagrees with its size");
        if info.bytes as usize > MAX_BODY_BYTES {
            return Err(mismatch().into());
        }
        // Taken before the state is looked at, so that a drain or a stop cannot miss this write.
        let (write, started) = (self.writes.token(), Instant::now());
        let arrival = self.announce(&tile.app, spec, info.bytes.into(), offer.copy, caller)?;
        let space = async {
            self.apps
                .admit(&tile.app, lease_from_ms(offer.lease_ms))
                .await;
            let bytes = Some(info.bytes as usize);
            // With one writer of each app in the queue for memory, apps take turns there too.
            let (turn, _head) = self.turns.take(&tile.app, Direction::Write, bytes).await;
            // Not before now, since an index takes up to four times the heap once it is decoded.
            let heap = self.heap.for_index(offer.index.len()).await;
            let index = SliceIndex::decode(&offer.index)?;
            if index.data_bytes() != info.bytes as usize {
                return Err(mismatch().into());
            }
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
        self.waits.space.observe(started.elapsed().as_secs_f64());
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
            _holds: (turn, write, heap),
        })
    }

    fn announce(
        &self,
        app: &AppId,
        spec: TileSpec,
        bytes: u64,
        is_copy: bool,
        caller: &Caller,
    ) -> Result<Arrival, pb::Failure> {
        let needs_disk = spec.level != StorageLevel::MemoryOnly;
        for is_fresh in [false, true] {
            let mut accounts = self.accounts.lock();
            match accounts
                .objection(app, bytes, needs_disk)
                .filter(|_| !is_copy)
            {
                None => {
                    accounts.expect(app, bytes);
                    break;
                }
                Some(failure) if failure.code() != Code::Refused => return Err(failure),
                Some(failure) if is_fresh => {
                    caller.refuse(&failure.message);
                    return Err(failure);
                }
                // A refusal fails a task, so it must not rest on data that has just been removed.
                Some(_) => {
                    drop(accounts);
                    self.recount();
                }
            }
        }
        Ok(Arrival {
            accounts: self.accounts.clone(),
            app: app.clone(),
            bytes,
            is_copy,
            stored: false,
        })
    }

    /// Resolves once the server takes no more writes.
    async fn until_closed(&self) -> pb::Failure {
        let mut states = self.state.subscribe();
        let state = states
            .wait_for(|state| *state != ServerState::Up)
            .await
            .map_or(ServerState::Down, |state| *state);
        let code = if state == ServerState::Restarting {
            Code::Restarting
        } else {
            Code::Cordoned
        };
        pb::Failure::new(code, format!("it is {}", state_name(state)))
    }

    pub(super) async fn put(&self, grant: Grant) -> Result<pb::Ack, pb::Failure> {
        let Grant {
            tile,
            spec,
            info,
            index,
            reservation,
            mut arrival,
            _holds,
        } = grant;
        self.store
            .put(&tile, spec, info, index, reservation)
            .await
            .map_err(failure)?;
        arrival.stored = true;
        let attempt = info.name.attempt;
        if !info.sealed || info.name.run == 0 {
            return Ok(pb::Ack::default());
        }
        // Without this, the writer looks for its runs itself.
        let held = self
            .inventory(&tile, attempt, attempt.map)
            .await
            .unwrap_or_default();
        let names = held
            .slices
            .iter()
            .map(|slice| slice.name)
            .filter(|name| name.attempt == attempt);
        Ok(pb::Ack {
            held_runs: names.map(|name| name.run).collect(),
        })
    }

    pub(super) async fn fetch(
        &self,
        fetch: pb::Fetch,
    ) -> Result<(pb::Page, Vec<Bytes>, Turn), pb::Failure> {
        let Fetch {
            tile,
            attempts,
            from,
            end_partition,
            max_bytes,
            with_fingerprints,
        } = fetch.try_into()?;
        let mut request = ReadRequest::new(tile, attempts, from.partition..end_partition);
        (request.from, request.max_bytes) = (from, max_bytes);
        request.with_fingerprints = with_fingerprints;
        let (app, started) = (&request.tile.app, Instant::now());
        let (turn, _) = self.turns.take(app, Direction::Read, None).await;
        let page = self.store.read(&request).await.map_err(failure)?;
        let bytes = page.data.iter().map(Bytes::len).sum();
        turn.resize(bytes);
        self.accounts.lock().note_read(app, bytes as u64);
        self.waits.fetch.observe(started.elapsed().as_secs_f64());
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
        let listing = self
            .store
            .slices(
                &list.tile.try_into()?,
                from,
                list.last_map,
                SLICES_PER_LISTING,
            )
            .await
            .map_err(failure)?;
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
        self.store
            .remove_attempt(&removal.tile.try_into()?, removal.spec.try_into()?, attempt)
            .await
            .map_err(failure)?;
        Ok(pb::Ack::default())
    }

    /// What this server holds of a tile, from `first` to the last slice of map `last_map`.
    pub(super) async fn inventory(
        &self,
        tile: &TileId,
        first: Attempt,
        last_map: u32,
    ) -> Result<Inventory, faro_blockstore::Error> {
        let mut inventory = Inventory::default();
        let mut from = SliceName {
            attempt: first,
            run: 0,
        };
        loop {
            let listing = self
                .store
                .slices(tile, from, last_map, SLICES_PER_LISTING)
                .await?;
            inventory.removed.extend(listing.removed);
            inventory.slices.extend(listing.slices);
            match inventory.slices.last() {
                Some(last) if listing.more && last.name.run < u32::MAX => {
                    from = SliceName {
                        run: last.name.run + 1,
                        ..last.name
                    }
                }
                _ => return Ok(inventory),
            }
        }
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
