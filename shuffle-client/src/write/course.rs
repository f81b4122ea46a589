//! The order in which an attempt's slices for one tile try servers.
//!
//! The plan decides unless its servers fail or cannot keep up, because each server that holds a part
//! of a map is one more whose loss reruns it, and one more for readers to ask.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use faro_net::Servers;
use faro_proto::ShuffleId;
use faro_proto::wire::pb;
use parking_lot::{Mutex, MutexGuard};

use crate::ShuffleHandle;
use crate::context::Context;
use crate::handle::Route;

/// How many times as fast a stand-in must be to get a new attempt in place of a saturated server.
const LEAD_FOR_NEW_ATTEMPTS: f64 = 2.0;

/// How many times as fast a server must be, and how long a slice must have waited, for the slice to
/// be sent there as well. These are higher, since a mistake sends bytes twice.
const LEAD_FOR_RESENDS: f64 = 4.0;
const RESEND_AFTER: Duration = Duration::from_secs(1);

pub(super) struct Course {
    context: Arc<Context>,
    shuffle: ShuffleHandle,
    pub(super) route: Route,
    /// The map's place in its group.
    turn: usize,
    /// Best first. It is set when the first slice is ready, and changes only for a reason, so an
    /// attempt's slices stay together.
    servers: OnceLock<Mutex<Vec<pb::ServerRef>>>,
    has_overtaken: AtomicBool,
}

impl Course {
    pub(super) fn new(context: Arc<Context>, shuffle: ShuffleHandle, map: u32, range: u32) -> Self {
        Self {
            context,
            route: shuffle.route(shuffle.group_of(map), range),
            turn: (map / shuffle.groups()) as usize,
            shuffle,
            servers: OnceLock::new(),
            has_overtaken: AtomicBool::new(false),
        }
    }

    fn calls(&self) -> &Servers {
        self.context.servers()
    }

    /// Gets ready for a slice of this size.
    pub(super) fn prepare(&self, bytes: usize) {
        let mut servers = (self.servers.get_or_init(|| Mutex::new(self.choose(bytes)))).lock();
        servers.sort_by_cached_key(|server| self.calls().pace(server).is_resting());
    }

    /// The servers, best first.
    pub(super) fn servers(&self) -> MutexGuard<'_, Vec<pb::ServerRef>> {
        let planned = || Mutex::new(self.route.servers.clone());
        self.servers.get_or_init(planned).lock()
    }

    fn is_avoided(&self, server: &pb::ServerRef) -> bool {
        self.calls().is_suspect(server) || self.calls().pace(server).is_resting()
    }

    fn choose(&self, bytes: usize) -> Vec<pb::ServerRef> {
        let cost = |replicas: &[pb::ServerRef]| {
            let seconds = |server| match self.is_avoided(server) {
                true => f64::INFINITY,
                false => self.calls().pace(server).seconds_for(bytes),
            };
            replicas.iter().map(seconds).fold(0.0, f64::max)
        };
        let (mut servers, stand_ins) = (self.route.replicas().to_vec(), self.stand_ins(bytes));
        for alternative in self.alternatives(&stand_ins) {
            if cost(&alternative) < cost(&servers) {
                servers = alternative;
            }
        }
        for server in [self.route.replicas(), &stand_ins, &self.route.servers].concat() {
            if servers.iter().all(|chosen| chosen.id != server.id) {
                servers.push(server);
            }
        }
        servers.sort_by_cached_key(|server| self.is_avoided(server));
        servers
    }

    /// The servers that are next if the planned one fails. Two saturated fallbacks would become the
    /// whole stage's bottleneck, so maps then take turns at more. With several replicas there are
    /// none, because the order of the fallbacks keeps those in different zones.
    fn stand_ins(&self, bytes: usize) -> Vec<pb::ServerRef> {
        if self.route.replicas().len() > 1 {
            return Vec::new();
        }
        let (fallbacks, calls) = (&self.route.servers[1..], self.calls());
        if !fallbacks.iter().any(|it| calls.pace(it).is_saturated()) {
            return fallbacks.to_vec();
        }
        let mut all = self.shuffle.stand_ins(&self.route);
        let first = self.turn * fallbacks.len() % all.len().max(1);
        all.rotate_left(first);
        all.truncate(fallbacks.len());
        all.extend(self.spares().concat());
        all.sort_by_cached_key(|it| (calls.pace(it).seconds_for(bytes) * 1e6) as u64);
        all
    }

    /// The sets of replicas that may take the attempt in place of the planned ones.
    fn alternatives(&self, stand_ins: &[pb::ServerRef]) -> Vec<Vec<pb::ServerRef>> {
        let (planned, calls) = (self.route.replicas(), self.calls());
        let is_saturated = planned.iter().any(|it| calls.pace(it).is_saturated());
        let is_faster = |stand_in: &pb::ServerRef| {
            let pace = calls.pace(stand_in);
            !pace.is_stranger() && pace.outruns(&calls.pace(&planned[0]), LEAD_FOR_NEW_ATTEMPTS)
        };
        let better = (stand_ins.iter())
            .filter(|it| self.is_avoided(&planned[0]) || (is_saturated && is_faster(it)));
        let mut alternatives = Vec::from_iter(better.map(|stand_in| vec![stand_in.clone()]));
        if is_saturated {
            alternatives.extend(self.spares());
        }
        alternatives
    }

    fn spares(&self) -> Vec<Vec<pb::ServerRef>> {
        match self.shuffle.shuffle() {
            // A named block has a plan of its own, which is always fresh.
            ShuffleId::NAMED_BLOCKS => Vec::new(),
            _ => (self.context.spares).relieving(&self.shuffle, self.route.servers[0].id),
        }
    }

    /// Has a server that failed tried last.
    pub(super) fn demote(&self, server: &pb::ServerRef) {
        self.servers().sort_by_key(|other| other.id == server.id);
    }

    /// If a slice has waited so long for `server` that a free one would be done sooner, that one
    /// takes the server's place. Says whether it did.
    pub(super) fn overtake(
        &self,
        server: &pb::ServerRef,
        (bytes, waited): (usize, Duration),
        is_free: impl Fn(&pb::ServerRef) -> bool,
    ) -> bool {
        if waited < RESEND_AFTER {
            return false;
        }
        let (slow, mut servers) = (self.calls().pace(server), self.servers());
        let rivals = servers
            .iter()
            .filter(|it| is_free(it) && !self.is_avoided(it));
        let rivals = Vec::from_iter(rivals.map(|rival| (self.calls().pace(rival), rival.id)));
        // With nothing to compare, one slice finds out whether the server or the writer is slow.
        let may_guess =
            !self.has_overtaken.load(Relaxed) && rivals.iter().all(|(pace, _)| pace.is_stranger());
        let best = (rivals.into_iter())
            .filter(|(pace, _)| may_guess || !pace.is_stranger())
            .filter(|(pace, _)| pace.outruns(&slow, LEAD_FOR_RESENDS))
            .map(|(pace, id)| (pace.seconds_for(bytes), id))
            .min_by(|one, other| one.0.total_cmp(&other.0));
        let Some((_, best)) = best.filter(|(seconds, _)| 2.0 * seconds < waited.as_secs_f64())
        else {
            return false;
        };
        tracing::debug!("{server} lags, so a slice is sent to another as well");
        slow.note_lag();
        self.has_overtaken.store(true, Relaxed);
        servers.sort_by_key(|other| (other.id == server.id, other.id != best));
        true
    }

    /// Learns new servers and new addresses, and says whether a known server is restarting.
    pub(super) async fn ask_master(&self) -> bool {
        let ids = self.servers().iter().map(|server| server.id).collect();
        let locations = self.context.locate(&self.route.tile, ids, false).await;
        let mut servers = self.servers();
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
}
