//! The servers that a master has heard from.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use faro_proto::wire::pb::{self, ServerState};
use faro_proto::{AppId, ShuffleId, StorageLevel, TileId, TileSpec};
use tonic::Status;

use super::process::Process;
use crate::common::placement::Site;
use crate::common::states::{is_leaving, is_written_off, state_name};
use crate::diagnosis::USUAL_RESTART_MS;

/// A server is down once it has missed five heartbeats.
const DOWN_AFTER: Duration = Duration::from_secs(5);

/// A server that returns later registers afresh, and loses nothing by that.
const FORGET_AFTER: Duration = Duration::from_secs(3600);

/// By then every other server has reported all that it held when a server arrived.
const NEW_FOR: Duration = Duration::from_secs(2);

type Labels = HashMap<String, String>;

#[derive(Debug)]
pub struct Member {
    info: pb::ServerInfo,
    site: Site,
    heard_at: Duration,
    process: Process,
    losses: u64,
    /// Whether its silence has been noted in its apps' records.
    is_missed: bool,
    written_off: bool,
    /// Names the last report, on which the next one builds.
    pub receipt: u64,
    /// Removed shuffles of which it may still hold tiles.
    pub removals: HashSet<(AppId, ShuffleId)>,
    /// What it holds, so that its loss costs no search through all tiles.
    pub tiles: HashSet<TileId>,
    /// The tick of its store, as of its last report.
    pub tick: u64,
}

impl Member {
    pub fn is_nearly_full(&self) -> bool {
        self.info.nearly_full
    }

    fn has(&self, labels: &Labels) -> bool {
        (labels.iter()).all(|(key, value)| self.info.labels.get(key) == Some(value))
    }

    fn is_live(&self, now: Duration) -> bool {
        now.saturating_sub(self.heard_at) < DOWN_AFTER
    }

    fn is_serving(&self, now: Duration) -> bool {
        self.is_live(now) && self.info.state() != ServerState::Restarting
    }

    fn info(&self, now: Duration) -> pb::ServerInfo {
        let mut info = self.info.clone();
        info.silent_ms = now.saturating_sub(self.heard_at).as_millis() as u64;
        if !self.is_serving(now) {
            info.heard_from.clear();
        }
        if !self.is_live(now) && info.state() != ServerState::Restarting {
            info.gone = info.state() == ServerState::Drained;
            info.set_state(ServerState::Down);
        }
        info
    }
}

/// What a heartbeat means for the replicas of its server's tiles.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum News {
    /// Nothing. A cordon, a planned stop and the start of a drain lose no data.
    None,
    /// This master did not know the server.
    Arrival,
    /// It may have lost data, or its copies have begun or ceased to count.
    Change,
}

#[derive(Debug)]
pub struct Roster {
    members: HashMap<u64, Member>,
    /// Changes whenever a repair might find work, or a new place to do it.
    pub loss_epoch: u64,
    /// When a server last started, or came back from a silence.
    last_arrival: Duration,
}

impl Roster {
    pub fn new(loss_epoch: u64) -> Self {
        Self {
            members: HashMap::new(),
            loss_epoch,
            last_arrival: Duration::ZERO,
        }
    }

    /// Notes a heartbeat.
    pub fn hear(
        &mut self,
        info: pb::ServerInfo,
        process: Process,
        losses: u64,
        now: Duration,
    ) -> (&mut Member, News) {
        let before = self.members.remove(&info.id());
        let same = (before.as_ref()).filter(|was| was.process.incarnation == process.incarnation);
        if same.is_none_or(|was| !was.is_live(now)) {
            self.last_arrival = now;
        }
        let changes_state = |was: &Member| was.info.state != info.state;
        let news = match same {
            None if before.is_none() => News::Arrival,
            None => News::Change,
            // Its tiles come only with the first report that is accepted.
            Some(was) if was.receipt == 0 => News::Arrival,
            Some(was) if was.losses != losses || was.written_off => News::Change,
            Some(was) if changes_state(was) && is_leaving(&was.info) => News::Change,
            // A drain may begin and end between two heartbeats.
            Some(was) if changes_state(was) && info.state() == ServerState::Drained => News::Change,
            Some(_) => News::None,
        };
        if news != News::None || same.is_some_and(changes_state) {
            tracing::info!("{} is {}", info.reference(), state_name(info.state()));
            self.loss_epoch = self.loss_epoch.wrapping_add(1);
        }
        let (receipt, removals, tiles) = before
            .map(|was| (was.receipt, was.removals, was.tiles))
            .unwrap_or_default();
        let member = Member {
            site: Site::new(&info),
            info,
            heard_at: now,
            process,
            losses,
            is_missed: false,
            written_off: false,
            receipt,
            removals,
            tiles,
            tick: 0,
        };
        (self.members.entry(member.info.id()).or_insert(member), news)
    }

    /// Another process with the same id, which started earlier and has reported of late.
    pub fn older_namesake(&self, process: &Process, now: Duration) -> Option<Process> {
        let known = self.members.get(&process.server.id)?;
        let is_older = known.is_live(now)
            && known.process.incarnation != process.incarnation
            && !process.is_older_than(&known.process, now.saturating_sub(known.heard_at));
        is_older.then(|| known.process.clone())
    }

    /// Whether `process` follows one that had neither announced a stop nor been drained.
    pub fn has_crashed(&self, process: &Process) -> bool {
        self.members.get(&process.server.id).is_some_and(|was| {
            was.process.incarnation != process.incarnation
                && !matches!(
                    was.info.state(),
                    ServerState::Restarting | ServerState::Drained
                )
        })
    }

    pub fn is_live(&self, id: u64, now: Duration) -> bool {
        self.members
            .get(&id)
            .is_some_and(|member| member.is_live(now))
    }

    pub fn tiles(&self, id: u64) -> impl Iterator<Item = &TileId> {
        self.members
            .get(&id)
            .into_iter()
            .flat_map(|member| &member.tiles)
    }

    pub fn has_newcomer(&self, now: Duration) -> bool {
        now < self.last_arrival + NEW_FOR
    }

    /// Whether a server has gone silent after a drain, so that nobody need wait for its copies.
    pub fn has_left(&self, id: u64, now: Duration) -> bool {
        let member = self.members.get(&id);
        member.is_some_and(|it| it.info.state() == ServerState::Drained && !it.is_live(now))
    }

    pub fn tick(&self, id: u64) -> Option<u64> {
        self.members.get(&id).map(|member| member.tick)
    }

    pub fn member(&mut self, id: u64) -> Option<&mut Member> {
        self.members.get_mut(&id)
    }

    pub fn info(&self, id: u64, now: Duration) -> Option<pb::ServerInfo> {
        self.members.get(&id).map(|member| member.info(now))
    }

    pub fn infos(&self, now: Duration) -> Vec<pb::ServerInfo> {
        Vec::from_iter(self.members.values().map(|member| member.info(now)))
    }

    pub fn addresses(&self) -> HashSet<String> {
        let sites = self.members.values().map(|member| &member.site);
        sites.map(|site| site.server.address.clone()).collect()
    }

    /// The servers that are worth calling.
    pub fn live(&self, now: Duration) -> Vec<pb::ServerRef> {
        let live = self.members.values().filter(|member| member.is_live(now));
        live.map(|member| member.site.server.clone()).collect()
    }

    /// The servers that take writes, and have all of `labels`.
    pub fn taking_writes(&self, labels: &Labels, now: Duration) -> impl Iterator<Item = &Member> {
        self.members.values().filter(move |member| {
            member.is_live(now) && member.info.state() == ServerState::Up && member.has(labels)
        })
    }

    /// The sites of the servers that take writes and have all of `labels`. Those that have room and
    /// all `preferred` labels too are marked as preferred.
    pub fn writable(&self, labels: &Labels, preferred: &Labels, now: Duration) -> Vec<Site> {
        let site = |member: &Member| {
            let mut site = member.site.clone();
            site.is_preferred =
                !preferred.is_empty() && member.has(preferred) && !member.is_nearly_full();
            site
        };
        self.taking_writes(labels, now).map(site).collect()
    }

    /// The servers over which a shuffle can be planned. Admission asks this too, so that no app is
    /// let in only to wait for a plan.
    pub fn sites(
        &self,
        labels: &Labels,
        preferred: &Labels,
        replicas: u32,
        now: Duration,
    ) -> Result<Vec<Site>, Status> {
        TileSpec::new(StorageLevel::default(), replicas)?;
        let sites = self.writable(labels, preferred, now);
        let wanted = match labels.is_empty() {
            true => String::new(),
            false => format!(" with the labels {:?}", BTreeMap::from_iter(labels)),
        };
        match sites.len() {
            0 => Err(Status::unavailable(format!("no server{wanted} is up"))),
            up if up < replicas as usize => Err(Status::unavailable(format!(
                "{replicas} replicas need as many servers{wanted}, and the cluster has {up} up"
            ))),
            _ => Ok(sites),
        }
    }

    /// The live servers that are fittest to read the object store. `None` if the cluster has none.
    pub fn object_store_users(&self, now: Duration) -> Option<Vec<Site>> {
        let members = self.members.values();
        let users = members.filter(|member| member.info.has_object_store);
        users.clone().next()?;
        let serving = users.filter(|member| member.is_serving(now));
        let drawbacks = |member: &Member| {
            let stays = matches!(member.info.state(), ServerState::Up | ServerState::Cordoned);
            (member.info.object_store_fails, !stays)
        };
        let fewest = serving.clone().map(drawbacks).min();
        let chosen = serving.filter(|member| Some(drawbacks(member)) == fewest);
        Some(chosen.map(|member| member.site.clone()).collect())
    }

    /// The server that looks after the object store. Masters that disagree appoint two, which does
    /// no harm.
    pub fn keeper(&self, now: Duration) -> Option<&pb::ServerRef> {
        let members = self.members.values();
        let users = members.filter(|member| member.info.has_object_store && member.is_serving(now));
        users
            .min_by_key(|member| (member.info.object_store_fails, member.info.id()))
            .map(|member| &member.site.server)
    }

    pub fn written_off(&self) -> impl Iterator<Item = u64> {
        let members = self.members.iter();
        members.filter_map(|(&id, member)| member.written_off.then_some(id))
    }

    /// Whether a server that is written off took writes when it was last heard.
    pub fn has_unseen_writer(&self) -> bool {
        let mut members = self.members.values();
        members.any(|member| member.written_off && member.info.state() == ServerState::Up)
    }

    /// Returns the servers that have just gone down, or have stayed away too long after a stop.
    pub fn notice_silences(&mut self, now: Duration) -> Vec<u64> {
        let mut missed = Vec::new();
        for (&id, member) in &mut self.members {
            let is_due = match member.info.state() {
                ServerState::Drained => false,
                ServerState::Restarting => member.written_off,
                _ => !member.is_live(now),
            };
            if is_due && !std::mem::replace(&mut member.is_missed, true) {
                missed.push(id);
            }
        }
        missed
    }

    /// The servers that are slow to return from a planned stop, but are not missed yet.
    pub fn overdue(&self, now: Duration) -> impl Iterator<Item = u64> {
        self.members.iter().filter_map(move |(&id, member)| {
            let is_late = now >= member.heard_at + Duration::from_millis(USUAL_RESTART_MS);
            let is_awaited = member.info.state() == ServerState::Restarting && !member.is_missed;
            (is_late && is_awaited).then_some(id)
        })
    }

    /// Returns the servers that it writes off for their silence.
    pub fn write_off(&mut self, now: Duration) -> Vec<u64> {
        let mut lost = Vec::new();
        for (&id, member) in &mut self.members {
            if !member.written_off && !member.is_live(now) && is_written_off(&member.info(now)) {
                tracing::warn!("{} is silent, and is written off", member.site.server);
                member.written_off = true;
                self.loss_epoch = self.loss_epoch.wrapping_add(1);
                lost.push(id);
            }
        }
        lost
    }

    /// Forgets the servers that have long been silent, and returns each with its tiles.
    pub fn forget(&mut self, now: Duration) -> Vec<(u64, HashSet<TileId>)> {
        let forgotten = self
            .members
            .extract_if(|_, member| now.saturating_sub(member.heard_at) > FORGET_AFTER);
        forgotten.map(|(id, member)| (id, member.tiles)).collect()
    }
}
