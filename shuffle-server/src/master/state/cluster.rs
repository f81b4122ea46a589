//! All that a master knows of its cluster, and how heartbeats, renewals and removals change it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use faro_host::Host;
use faro_proto::wire::pb::{self, incident, verdict::Kind};
use faro_proto::{AppId, Malformed, ServerId, ShuffleId, TileId};
use tonic::Status;

use super::app::{App, Tiles, add_holder};
use super::checks::Checks;
use super::meter::Meter;
use super::meters::Meters;
use super::pending::PendingRemovals;
use super::process::Process;
use super::roster::{News, Roster};
use crate::common::awake_clock::lease_from_ms;
use crate::common::cut_offs::CutOffs;
use crate::common::placement;
use crate::common::states::is_leaving;
use crate::security::Tenants;

/// The ending of an app that was never let in.
pub const REFUSED: &str = "refused";

#[derive(Debug)]
pub struct State {
    pub roster: Roster,
    pub apps: HashMap<AppId, App>,
    pub meters: Meters,
    pub cut_off: CutOffs,
    pub pending: PendingRemovals,
    checks: Checks,
    last_receipt: u64,
}

impl State {
    pub fn new(host: &Host) -> Self {
        // This keeps the receipts and epochs of this master apart from those of an earlier one.
        let seed = host.random();
        Self {
            roster: Roster::new(seed),
            apps: HashMap::new(),
            meters: Meters::new(host.clone()),
            cut_off: CutOffs::default(),
            pending: PendingRemovals::new(seed),
            checks: Checks::new(),
            last_receipt: seed >> 1,
        }
    }

    pub fn heartbeat(
        &mut self,
        report: pb::Report,
        tenants: &Tenants,
        now: Duration,
    ) -> Result<pb::Orders, Malformed> {
        let process = Process::of(&report);
        let info = report
            .info
            .filter(|info| info.server.is_some())
            .ok_or_else(|| Malformed::new("a report names no server"))?;
        let added = parse_all(report.added, pb::HeldTile::parse)?;
        let dropped: Vec<TileId> = parse_all(report.dropped, |tile| Some(tile).try_into())?;
        let usage = parse_all(report.usage, |it| Ok((it.app.parse()?, it)))?;
        let (server, has_object_store) = (info.id(), info.has_object_store);
        (self.meters).report(&info.reference(), report.incarnation, &usage);
        // Only a planned stop keeps counters, and this master may have missed its announcement.
        let start_us = report.start.map_or(0, |start| start.time_us);
        let has_kept = (usage.iter()).any(|(_, it)| (1..start_us).contains(&it.since_us));
        if self.roster.has_crashed(&process) && !has_kept {
            self.note_harm(server, incident::Kind::ServerCrashed, now);
        }
        // A leaving server's data is being copied to others. Counted twice, it could take a tenant
        // over its quota.
        if is_leaving(&info) {
            self.meters.write_off(server);
        }

        self.cut_off.hear(&report.cut_off_apps, now);
        let stored = usage
            .iter()
            .map(|(app, _)| self.meters.get(app).map_or(0, |it| it.stored));
        let mut orders = pb::Orders {
            stored_bytes: stored.collect(),
            tenants: self.meters.tenants(tenants),
            cut_off_apps: self.cut_off.report(now),
            ..Default::default()
        };
        let has_apps = !report.apps.is_empty();
        for held in report.apps {
            self.judge(server, held, &mut orders, now)?;
        }

        let (member, news) = self.roster.hear(info, process, report.losses, now);
        member.tick = report.tick;
        // A report lists all of a server's tiles if its base is 0, and otherwise the changes since
        // that receipt. One that builds on any other gets no receipt, which asks for a full list.
        let is_accepted = report.base == 0 || report.base == member.receipt;
        // After such news, the server may have lost the tiles that it had, and those that it has
        // may be stale. The holders of both are to check them.
        let mut suspects = Vec::new();
        if news != News::None {
            suspects.extend(
                member
                    .tiles
                    .iter()
                    .chain(added.iter().map(|(tile, _)| tile))
                    .cloned(),
            );
        }
        if is_accepted {
            let dropped = match report.base {
                0 => member.tiles.drain().collect(),
                _ => dropped,
            };
            for tile in dropped {
                drop_holder(&mut self.apps, &tile, server);
                member.tiles.remove(&tile);
            }
            for (mut tile, spec) in added {
                let app = self.apps.entry(tile.app.clone());
                // All of an app's tiles share one copy of its id.
                tile.app = app.key().clone();
                let app = app.or_default();
                let tiles = app.shuffles.entry(tile.shuffle).or_default();
                add_holder(tiles, &tile, spec, server);
                if app.mark(tile.shuffle).is_some() {
                    member.removals.insert((tile.app.clone(), tile.shuffle));
                }
                member.tiles.insert(tile);
            }
            self.last_receipt += 1;
            (member.receipt, orders.receipt) = (self.last_receipt, self.last_receipt);
            // The pending removals are exchanged only with an accepted report. A master that has
            // restarted thus gets the servers' list before it sends its own.
            if let Some(known) = report.pending {
                self.pending.restore(known.removals, now);
                self.pending.settle(server, known.revision);
                orders.pending = self.pending.unless_known(known.revision, now);
            }
        }
        // A removal is repeated for as long as the server reports tiles of its shuffle.
        member.removals.retain(|(id, shuffle)| {
            let app = self.apps.get(id);
            let held = app.filter(|app| app.holders(*shuffle).any(|holder| holder == server));
            let mark = held.and_then(|app| app.mark(*shuffle));
            orders.removals.extend(mark.map(|mark| pb::Removal {
                app: id.as_str().to_owned(),
                shuffle: shuffle.0,
                mark,
            }));
            mark.is_some()
        });
        if news != News::None {
            // A server with no app has never been written to, and so has lost nothing.
            let is_new = news == News::Arrival && !has_apps;
            self.suspect(&suspects, (!is_new).then_some(server));
        }
        if is_accepted {
            // A server that starts from no base may have missed an earlier answer.
            orders.checks = Some(self.checks.take(server)).filter(|_| report.base != 0);
        }
        let is_this = |keeper: &pb::ServerRef| keeper.id == server;
        orders.keeper = has_object_store && self.roster.keeper(now).is_some_and(is_this);
        orders.loss_epoch = self.roster.loss_epoch;
        Ok(orders)
    }

    /// Has the holders of `tiles` check them, and all servers check what `server` may have taken
    /// since its last report.
    fn suspect(&mut self, tiles: &[TileId], server: Option<u64>) {
        for tile in tiles {
            let app = self.apps.get(&tile.app);
            for &holder in app.into_iter().flat_map(|app| app.replicas_of(tile)) {
                self.checks.add_tile(holder, tile);
            }
        }
        let since = server.map(|server| self.checks.heard_at(server));
        (self.checks).add_writes(since, self.roster.has_unseen_writer());
    }

    /// Notes a server's trouble in the record of each app that has data there.
    fn note_harm(&mut self, server: u64, kind: incident::Kind, now: Duration) {
        for (app, incident) in self.harm(server, kind, now) {
            if let Some(meter) = self.meters.get_mut(&app) {
                meter.experience.complete(incident.into());
            }
        }
    }

    /// The live apps that have an only copy on a server that is overdue from a planned stop. No
    /// record keeps this, since the server may well return before anyone needs it.
    pub fn absences(&self, now: Duration) -> BTreeMap<AppId, Vec<pb::Incident>> {
        let mut absences = BTreeMap::<_, Vec<_>>::new();
        for server in self.roster.overdue(now) {
            for (id, incident) in self.harm(server, incident::Kind::ServerDown, now) {
                // A server that is away is still listed with what has been removed since.
                let is_needed = self.apps.get(&id).is_some_and(|app| {
                    let mark = incident.shuffle.and_then(|it| app.mark(ShuffleId(it)));
                    mark.is_none() && !app.lease_left(now).is_zero()
                });
                if is_needed && incident.count > 0 {
                    absences.entry(id).or_default().push(incident);
                }
            }
        }
        absences
    }

    /// An incident for each shuffle with data on `server`, which counts the tiles that have no live
    /// replica.
    fn harm(&self, server: u64, kind: incident::Kind, now: Duration) -> Vec<(AppId, pb::Incident)> {
        let mut harmed = BTreeMap::<_, u64>::new();
        for tile in self.roster.tiles(server) {
            let replicas = self
                .apps
                .get(&tile.app)
                .map_or(&[][..], |app| app.replicas_of(tile));
            let is_safe = (replicas.iter()).any(|&it| it != server && self.roster.is_live(it, now));
            *harmed.entry((&tile.app, tile.shuffle)).or_default() += u64::from(!is_safe);
        }
        let info = self.roster.info(server, now).unwrap_or_default();
        let mut incident = pb::Incident {
            server: info.server,
            ..self.meters.incident(kind)
        };
        // A silence is noticed some time after it began.
        if kind == incident::Kind::ServerDown {
            incident.first_ms = incident.first_ms.saturating_sub(info.silent_ms);
        }
        Vec::from_iter(harmed.into_iter().map(|((app, shuffle), count)| {
            let incident = pb::Incident {
                shuffle: shuffle.holds_map_output().then_some(shuffle.0),
                count,
                ..incident.clone()
            };
            (app.clone(), incident)
        }))
    }

    /// Records why an app may not start.
    pub fn note_refusal(&mut self, id: &AppId, reason: &str, record: Option<pb::AppRecord>) {
        let refusal = pb::Incident {
            detail: reason.to_owned(),
            ..self.meters.incident(incident::Kind::NotAdmitted)
        };
        let meter = self.meters.meter(id);
        // A refused join does no harm to an app that is running.
        if !meter.has_started() {
            meter.hand_over(record.unwrap_or_default());
            meter.experience.add(refusal.into());
        }
    }

    /// Adds to `orders` the verdict on an app that `server` holds, and the removals of those of its
    /// shuffles that the server has seen in the bucket.
    fn judge(
        &mut self,
        server: u64,
        held: pb::HeldApp,
        orders: &mut pb::Orders,
        now: Duration,
    ) -> Result<(), Malformed> {
        let id = held.app.parse()?;
        let has_missed_removal = self.pending.has_missed(server, &id);
        let app = self.app(id, now);
        if has_missed_removal {
            app.missed_removal.insert(server);
        }
        if !app.removed {
            app.lease = app.lease.max(lease_from_ms(held.lease_ms));
        }
        orders.verdicts.push(app.verdict(now));
        for shuffle in held.kept_shuffles {
            if let Some(mark) = app.mark(ShuffleId(shuffle)) {
                let app = held.app.clone();
                orders.purges.push(pb::Removal { app, shuffle, mark });
            }
        }
        Ok(())
    }

    /// Leaves the answer's `incarnation` to the caller.
    pub fn renew(&mut self, renewal: pb::Renewal, now: Duration) -> Result<pb::Renewed, Status> {
        let id: AppId = renewal.app.parse()?;
        if renewal.open {
            let (labels, preferred) = (&renewal.labels, &renewal.preferred_labels);
            (self.roster).sites(labels, preferred, renewal.replicas.max(1), now)?;
        }
        let app = self.app(id.clone(), now);
        let holders = app.all_holders();
        if renewal.open && app.verdict(now).kind() == Kind::Expired {
            // The expired app's marks would remove what the new one writes. Servers that are still
            // listed as holders may have deleted the app since their last heartbeats.
            app.drop_marks();
            if holders.is_empty() {
                app.remove();
            }
        }
        match holders.first() {
            _ if !app.removed => {}
            _ if !renewal.open => {
                return Err(Status::failed_precondition(format!("app {id} was removed")));
            }
            // What is left of the removed app would pass for the new one's.
            Some(&holder) => {
                return Err(Status::unavailable(format!(
                    "app {id} is still being removed from server {}",
                    ServerId(holder)
                )));
            }
            None => app.removed = false,
        }
        let has_lapsed = !renewal.open && app.has_lapsed(now);
        app.renew(lease_from_ms(renewal.lease_ms), now);
        (app.labels, app.preferred_labels) = (renewal.labels, renewal.preferred_labels);
        let lapse = has_lapsed.then(|| self.meters.incident(incident::Kind::LeaseLapsed));
        let meter = self.meters.meter(&id);
        meter.note_live();
        meter.experience.add(Vec::from_iter(lapse).into());
        let record = renewal.record.map(|record| {
            meter.hand_over(record);
            meter.record_for_driver()
        });
        for (shuffle, mark) in renewal.marks {
            self.remove_shuffle(&id, ShuffleId(shuffle), mark, now);
        }
        let reference = |holder| self.roster.info(holder, now)?.server;
        Ok(pb::Renewed {
            holders: holders.into_iter().filter_map(reference).collect(),
            record,
            incarnation: 0,
        })
    }

    pub fn remove_shuffle(&mut self, id: &AppId, shuffle: ShuffleId, mark: u64, now: Duration) {
        let app = self.app(id.clone(), now);
        app.raise_mark(shuffle, mark);
        for holder in app.holders(shuffle).collect::<Vec<_>>() {
            if let Some(member) = self.roster.member(holder) {
                member.removals.insert((id.clone(), shuffle));
            }
        }
    }

    /// A removal of an app or of one of its shuffles, once for each server that it concerns.
    pub fn removals_for_holders(
        &self,
        id: &AppId,
        shuffle: Option<u32>,
        mark: u64,
    ) -> Vec<pb::PendingRemoval> {
        let holders = match (self.apps.get(id), shuffle) {
            (Some(app), Some(shuffle)) => app.holders(ShuffleId(shuffle)).collect(),
            (Some(app), None) => app.all_holders(),
            (None, _) => BTreeSet::new(),
        };
        let removal = |server_id| {
            Some(pb::PendingRemoval {
                server_id,
                app: id.as_str().to_owned(),
                shuffle,
                mark,
                // Release 0.1.0 gives none, and would not know what to do with the removal.
                tick: self.roster.tick(server_id).filter(|tick| *tick != 0)?,
                remaining_ms: 0,
            })
        };
        holders.into_iter().filter_map(removal).collect()
    }

    pub fn cut_off(&mut self, id: AppId, now: Duration) {
        self.app(id.clone(), now).remove();
        self.cut_off.add(id, now);
    }

    pub fn app(&mut self, id: AppId, now: Duration) -> &mut App {
        let app = self.apps.entry(id).or_default();
        app.mention(now);
        app
    }

    /// The apps whose leases this master has seen renewed, and that have time left.
    pub fn live_apps(&self, now: Duration) -> impl Iterator<Item = &AppId> {
        let apps = self.apps.iter();
        apps.filter_map(move |(id, app)| (!app.remaining(now).is_zero()).then_some(id))
    }

    /// A shuffle's tiles as of the last heartbeats.
    pub fn tiles(&self, app: &AppId, shuffle: ShuffleId, group: Option<u32>) -> Tiles {
        let (first, last) = group.map_or((0, u32::MAX), |group| (group, group));
        let known = self.apps.get(app);
        let Some(tiles) = known.and_then(|app| app.shuffles.get(&shuffle)) else {
            return Tiles::new();
        };
        let wanted = tiles.range((first, 0)..=(last, u32::MAX));
        wanted.map(|(place, tile)| (*place, tile.clone())).collect()
    }

    /// The labels that a call requires and prefers. Where it names none, those of the app's driver hold.
    pub fn labels_of(
        &self,
        id: &AppId,
        named: [&HashMap<String, String>; 2],
    ) -> [HashMap<String, String>; 2] {
        let drivers = self
            .apps
            .get(id)
            .map_or(named, |app| [&app.labels, &app.preferred_labels]);
        [0, 1].map(|at| {
            if named[at].is_empty() {
                drivers[at]
            } else {
                named[at]
            }
            .clone()
        })
    }

    /// Describes `tiles` and every server that the asker may need.
    pub fn locations(
        &self,
        id: &AppId,
        request: &pb::LocateRequest,
        tiles: Tiles,
        now: Duration,
    ) -> pb::Locations {
        let app = self.apps.get(id);
        let [labels, preferred] = self.labels_of(id, [&request.labels, &HashMap::new()]);
        let sites = self.roster.writable(&labels, &preferred, now);
        let candidates =
            placement::candidates(sites, id, ShuffleId(request.shuffle), request.group());
        let holders = tiles.values().flat_map(|(_, holders)| holders);
        let named = BTreeSet::from_iter(holders.chain(&candidates).chain(&request.servers));
        let servers = Vec::from_iter(named.iter().filter_map(|&&id| self.roster.info(id, now)));
        let location = |((group, range), (spec, holders)): (_, (pb::Spec, _))| pb::Location {
            group,
            range,
            spec: Some(spec),
            holders,
        };
        pb::Locations {
            tiles: tiles.into_iter().map(location).collect(),
            candidates,
            servers,
            confirmed: false,
            pending: false,
            uptime_ms: Some(now.as_millis() as u64),
            lease_ms: app.map_or(0, |app| app.lease.as_millis() as u64),
            app_removed: app.is_some_and(|app| app.removed),
        }
    }

    /// How an app has ended, if it has.
    pub fn ending(&self, id: &AppId, meter: &Meter, now: Duration) -> Option<&'static str> {
        match self.apps.get(id).map(|app| app.standing(now)) {
            Some(Kind::Live | Kind::Unsure) => None,
            _ if !meter.has_started() => Some(REFUSED),
            _ if self.cut_off.contains(id) => Some("cut_off"),
            Some(Kind::Removed) => Some("removed"),
            Some(Kind::Expired) | None => Some("expired"),
        }
    }

    /// Returns the apps that have ended, and whose figures are now final. The `last` sweep of a master
    /// takes that to hold for all that have ended.
    pub fn sweep(&mut self, now: Duration, last: bool) -> Vec<(AppId, Meter)> {
        for server in self.roster.notice_silences(now) {
            self.note_harm(server, incident::Kind::ServerDown, now);
        }
        for server in self.roster.write_off(now) {
            let member = self.roster.member(server).into_iter();
            let tiles = Vec::from_iter(member.flat_map(|member| &member.tiles).cloned());
            self.suspect(&tiles, Some(server));
        }
        for (server, tiles) in self.roster.forget(now) {
            self.meters.forget(server);
            self.checks.forget(server);
            for tile in tiles {
                drop_holder(&mut self.apps, &tile, server);
            }
        }
        for server in self.roster.written_off() {
            self.meters.write_off(server);
        }
        self.apps.retain(|_, app| !app.can_be_forgotten(now));
        self.cut_off.sweep(now);
        self.pending.sweep(now);
        let is_live = |app: &App| matches!(app.standing(now), Kind::Live | Kind::Unsure);
        (self.meters).sweep(now, last, |id| !self.apps.get(id).is_some_and(is_live))
    }
}

fn drop_holder(apps: &mut HashMap<AppId, App>, tile: &TileId, server: u64) {
    if let Some(app) = apps.get_mut(&tile.app) {
        app.drop_holder(tile, server);
    }
}

fn parse_all<T, U>(
    items: Vec<T>,
    parse: fn(T) -> Result<U, Malformed>,
) -> Result<Vec<U>, Malformed> {
    items.into_iter().map(parse).collect()
}
