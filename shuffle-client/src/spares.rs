//! Servers that a shuffle's plan leaves idle, such as those that joined after it was made.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use faro_host::Host;
use faro_net::Cluster;
use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId};
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::handle::ShuffleHandle;

/// How often a master is asked while a shuffle's servers are saturated.
const REFRESH_EVERY: Duration = Duration::from_secs(3);
const FORGOTTEN_AFTER: Duration = Duration::from_secs(30);

/// Each spare that holds a part of a tile is one more server for its readers to ask.
const MAX_SPARES_PER_SERVER: usize = 3;

/// By the id of a planned server, the spares that relieve it, each as a whole set of replicas.
type Reliefs = HashMap<u64, Vec<Vec<pb::ServerRef>>>;

/// For each shuffle, when a master was last asked, and the last answer.
type Known = HashMap<(AppId, ShuffleId), (Instant, Reliefs)>;

#[derive(Debug)]
pub(crate) struct Spares {
    host: Host,
    cluster: Arc<Cluster>,
    /// The client's part of a request for a plan, with the shuffle left to be filled in.
    request: pb::PlanRequest,
    known: Arc<Mutex<Known>>,
}

impl Spares {
    pub(crate) fn new(host: Host, cluster: Arc<Cluster>, request: pb::PlanRequest) -> Self {
        Self {
            host,
            cluster,
            request,
            known: Arc::default(),
        }
    }

    /// The known spares for one of the plan's servers. No write waits for a master to name more.
    pub(crate) fn relieving(
        &self,
        shuffle: &ShuffleHandle,
        server: u64,
    ) -> Vec<Vec<pb::ServerRef>> {
        let (key, mut known) = (
            (shuffle.app().clone(), shuffle.shuffle()),
            self.known.lock(),
        );
        if (known.get(&key)).is_none_or(|(asked_at, _)| asked_at.elapsed() > REFRESH_EVERY) {
            known.retain(|_, (asked_at, _)| asked_at.elapsed() < FORGOTTEN_AFTER);
            let (_, reliefs) = known.remove(&key).unzip();
            known.insert(key.clone(), (Instant::now(), reliefs.unwrap_or_default()));
            self.refresh(shuffle.clone());
        }
        let reliefs = known.get(&key).and_then(|(_, all)| all.get(&server));
        reliefs.cloned().unwrap_or_default()
    }

    /// A plan for endless maps and one partition names all servers that have room, each with fitting replicas.
    fn refresh(&self, shuffle: ShuffleHandle) {
        let request = pb::PlanRequest {
            app: shuffle.app().as_str().to_owned(),
            shuffle: shuffle.shuffle().0,
            maps: u32::MAX,
            partitions: 1,
            replicas: shuffle.replicas(),
            ..self.request.clone()
        };
        let (cluster, known) = (self.cluster.clone(), self.known.clone());
        self.host.spawn("the search for spare servers", async move {
            let plan = cluster.plan_shuffle(shuffle.app(), &request).await;
            if let Some(widest) = plan.ok().and_then(|plan| shuffle.with_plan(plan).ok()) {
                let key = (shuffle.app().clone(), shuffle.shuffle());
                let reliefs = deal(&shuffle, &widest);
                known.lock().entry(key).and_modify(|old| old.1 = reliefs);
            }
        });
    }
}

/// Deals the spares to the planned servers in turn, first to those that no longer take writes. All
/// writers deal alike, so a spare holds the maps of one group, and no herd forms on it.
fn deal(planned: &ShuffleHandle, widest: &ShuffleHandle) -> Reliefs {
    let mut seen = HashSet::new();
    let firsts = planned.routes().map(|route| route.servers[0].id);
    let mut firsts = Vec::from_iter(firsts.filter(|&id| seen.insert(id)));
    let writable = HashSet::<u64>::from_iter(widest.servers().iter().map(|server| server.id));
    firsts.sort_by_key(|id| writable.contains(id));
    let spares = (widest.routes()).filter(|route| seen.insert(route.servers[0].id));
    let turns = firsts
        .iter()
        .cycle()
        .take(firsts.len() * MAX_SPARES_PER_SERVER);
    let mut reliefs = Reliefs::new();
    for (&server, spare) in turns.zip(spares) {
        (reliefs.entry(server).or_default()).push(spare.replicas().to_vec());
    }
    reliefs
}
