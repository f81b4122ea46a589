//! Gets an attempt's slices for one tile to enough servers, moving on from those that fail.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use faro_net::{OutgoingSlice, REPLICAS_WITHIN};
use faro_proto::wire::pb::{self, failure::Code};
use faro_proto::{Attempt, SliceInfo, SliceName};
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::sync::{OnceCell, watch};
use tokio::time::{Instant, sleep};

use super::namesakes::Namesakes;
use crate::context::Context;
use crate::handle::Route;
use crate::listings::Listings;
use crate::retry::Retries;
use crate::{Error, ErrorKind, Result, ShuffleHandle};

/// How long to queue at a full server before trying the next.
const FIRST_PATIENCE: Duration = Duration::from_secs(3);

/// How long to queue once all have been tried. It is long, so that a writer keeps its place.
const LATER_PATIENCE: Duration = Duration::from_secs(30);

/// A slice's content. The default is the empty slice, which only serves as a seal.
#[derive(Default)]
pub(super) struct PackedSlice {
    pub(super) index: Vec<u8>,
    pub(super) data: Bytes,
    pub(super) fingerprint: u64,
}

/// What the uploads of one attempt's slices to one tile share.
pub(super) struct TileUpload {
    context: Arc<Context>,
    route: Route,
    attempt: Attempt,
    lease_ms: u64,
    /// Best first. Servers that fail go to the back, so an attempt's slices stay together.
    servers: Mutex<Vec<pb::ServerRef>>,
    /// For each acknowledged run, the servers that acknowledged it.
    acknowledged: watch::Sender<HashMap<u32, Vec<pb::ServerRef>>>,
    namesakes: OnceCell<Namesakes>,
}

/// One slice's search for servers.
#[derive(Default)]
struct Placing {
    /// The servers that took the slice.
    acks: Vec<pb::ServerRef>,
    /// For a seal, the attempt's runs that any of those servers holds.
    held_runs: Vec<u32>,
    /// The failures of this round.
    failures: Vec<(pb::ServerRef, pb::Failure)>,
}

impl Placing {
    fn is_untried(&self, server: &pb::ServerRef) -> bool {
        self.acks.iter().all(|took| took.id != server.id)
            && self.failures.iter().all(|(failed, _)| failed != server)
    }
}

impl TileUpload {
    pub(super) fn new(
        context: Arc<Context>,
        shuffle: &ShuffleHandle,
        attempt: Attempt,
        range: u32,
    ) -> Self {
        let route = shuffle.route(shuffle.group_of(attempt.map), range);
        let mut servers = route.servers.clone();
        servers.sort_by_cached_key(|server| context.servers().is_suspect(server));
        Self {
            context,
            route,
            attempt,
            lease_ms: shuffle.lease_ms(),
            servers: Mutex::new(servers),
            acknowledged: watch::Sender::default(),
            namesakes: OnceCell::new(),
        }
    }

    /// Gets the attempt's slice number `run` to as many servers as the shuffle asks for.
    pub(super) async fn upload(&self, run: u32, packed: PackedSlice, sealed: bool) -> Result<()> {
        let attempt = self.attempt;
        let slice = OutgoingSlice {
            tile: self.route.tile.clone(),
            spec: self.route.spec,
            lease_ms: self.lease_ms,
            info: SliceInfo {
                name: SliceName { attempt, run },
                sealed,
                fingerprint: packed.fingerprint,
                bytes: packed.data.len() as u32,
            },
            index: packed.index,
            data: vec![packed.data],
            copy: false,
        };
        if sealed {
            // The seal goes last, so that its acknowledgement can vouch for the other runs. If one
            // of those fails, the writer sees that and drops this upload.
            let mut acknowledged = self.acknowledged.subscribe();
            let _ = acknowledged
                .wait_for(|runs| runs.len() == run as usize)
                .await;
        }
        let began = Instant::now();
        let mut placed = self.place(&slice, Placing::default()).await?;
        if placed.acks.len() > 1 && began.elapsed() > REPLICAS_WITHIN {
            placed = self.confirm(&slice, placed).await?;
        }
        drop(slice);
        if sealed {
            return self.check_whole(run, &placed.held_runs).await;
        }
        self.acknowledged
            .send_modify(|runs| drop(runs.insert(run, placed.acks)));
        Ok(())
    }

    /// Tries the known servers and then those that a master adds, in rounds with waits between.
    async fn place(&self, slice: &OutgoingSlice, mut placing: Placing) -> Result<Placing> {
        let mut retries = Retries::new(&self.context.config);
        let mut patience = FIRST_PATIENCE;
        loop {
            if self.try_servers(slice, patience, &mut placing).await? {
                return Ok(placing);
            }
            let restarting = self.ask_master().await;
            if self.try_servers(slice, patience, &mut placing).await? {
                return Ok(placing);
            }
            let busy = |(_, failure): &(_, pb::Failure)| {
                matches!(failure.code(), Code::Full | Code::Restarting)
            };
            let wait = match restarting || placing.failures.iter().any(busy) {
                true => retries.after_delay(),
                false => retries.after_fault(),
            };
            match wait {
                Some(wait) => sleep(wait).await,
                None => return Err(self.too_few(&placing)),
            }
            placing.failures.clear();
            patience = LATER_PATIENCE;
        }
    }

    /// Replaces the replicas that were lost while others were on their way. The repair that followed
    /// such a loss may have come too early to see this slice.
    async fn confirm(&self, slice: &OutgoingSlice, placed: Placing) -> Result<Placing> {
        let attempt = self.attempt;
        let mut listings = Listings::new(&self.context, slice.tile.clone(), attempt, attempt.map);
        listings.ask(placed.acks.clone()).await;
        let mut confirmed = Placing::default();
        for (server, inventory) in listings.answers {
            if inventory.slices.contains(&slice.info) {
                confirmed.acks.push(server);
            }
        }
        match confirmed.acks.len() == placed.acks.len() {
            true => Ok(placed),
            false => self.place(slice, confirmed).await,
        }
    }

    /// Offers the slice to the untried servers in order, and says whether enough have it now.
    async fn try_servers(
        &self,
        slice: &OutgoingSlice,
        patience: Duration,
        placing: &mut Placing,
    ) -> Result<bool> {
        let replicas = usize::from(self.route.spec.replicas);
        let mut untried = self.servers.lock().clone().into_iter();
        let mut pushes = FuturesUnordered::new();
        while placing.acks.len() < replicas {
            while placing.acks.len() + pushes.len() < replicas
                && let Some(server) = untried.find(|server| placing.is_untried(server))
            {
                pushes.push(async move {
                    self.check_name(&server, slice).await?;
                    let pushed = self.context.servers().push(&server, slice, patience).await;
                    Result::<_>::Ok((pushed, server))
                });
            }
            match pushes.next().await.transpose()? {
                None => return Ok(false),
                Some((Ok(held_runs), server)) => {
                    placing.acks.push(server);
                    placing.held_runs.extend(held_runs);
                }
                Some((Err(failure), server)) => {
                    self.note_failure(&server, &failure)?;
                    placing.failures.push((server, failure));
                }
            }
        }
        Ok(true)
    }

    /// A planned replica refuses a name that it holds with other bytes. Any other server may not
    /// know that the name is taken, so the writer looks for itself, once for each attempt.
    async fn check_name(&self, server: &pb::ServerRef, slice: &OutgoingSlice) -> Result<()> {
        let mut replicas = self.route.replicas().iter();
        if replicas.any(|replica| replica.id == server.id) {
            return Ok(());
        }
        let find = || Namesakes::find(&self.context, &self.route, self.attempt);
        self.namesakes.get_or_init(find).await.check(slice)
    }

    fn note_failure(&self, server: &pb::ServerRef, failure: &pb::Failure) -> Result<()> {
        let kind = match failure.code() {
            Code::Conflict | Code::Removed | Code::Refused => ErrorKind::Refused,
            Code::Invalid => ErrorKind::Invalid,
            code => {
                tracing::debug!("{server} did not take a slice: {}", failure.message);
                if code == Code::Full {
                    self.context.servers().suspect(server);
                }
                self.servers
                    .lock()
                    .sort_by_key(|other| other.id == server.id);
                return Ok(());
            }
        };
        let message = format!("{server} refused {}: {}", self.attempt, failure.message);
        Err(Error::new(kind, message))
    }

    /// Learns new servers and new addresses, and says whether a known server is restarting.
    async fn ask_master(&self) -> bool {
        let ids = self.servers.lock().iter().map(|server| server.id).collect();
        let locations = self.context.locate(&self.route.tile, ids, false).await;
        let mut servers = self.servers.lock();
        for candidate in locations.writable() {
            if servers.iter().all(|server| server.id != candidate.id()) {
                servers.push(candidate.reference());
            }
        }
        let mut restarting = false;
        for server in servers.iter_mut() {
            if let Some(info) = locations.server(server.id) {
                *server = info.reference();
                restarting |= self.context.config.awaits_restart(info);
            }
        }
        restarting
    }

    /// Fails unless every run before the seal can still be read. A server that acknowledged one
    /// may have crashed since.
    async fn check_whole(&self, seal: u32, held_runs: &[u32]) -> Result<()> {
        let mut doubtful = self.acknowledged.borrow().clone();
        for run in held_runs {
            doubtful.remove(run);
        }
        if doubtful.is_empty() {
            return Ok(());
        }
        let (route, attempt) = (&self.route, self.attempt);
        let mut listings = Listings::new(&self.context, route.tile.clone(), attempt, attempt.map);
        let acknowledgers = doubtful.values().flatten().cloned().collect();
        let restarting = listings.ask_everywhere(route, acknowledgers).await;
        for (&run, servers) in &doubtful {
            let comes_back = servers.iter().any(|server| restarting.contains(&server.id));
            if !listings.holds(SliceName { attempt, run }) && !comes_back {
                let servers: Vec<_> = servers.iter().map(ToString::to_string).collect();
                return Err(Error::retry(format!(
                    "{attempt} is incomplete in {}: run {run} of {} was lost with {}",
                    route.tile,
                    seal + 1,
                    servers.join(" and ")
                )));
            }
        }
        Ok(())
    }

    fn too_few(&self, placing: &Placing) -> Error {
        let cause = |(server, failure): &(_, pb::Failure)| format!("{server}: {}", failure.message);
        let causes: Vec<_> = placing.failures.iter().map(cause).collect();
        Error::retry(format!(
            "{} of the {} servers needed took {} in {} ({})",
            placing.acks.len(),
            self.route.spec.replicas,
            self.attempt,
            self.route.tile,
            causes.join("; ")
        ))
    }
}
