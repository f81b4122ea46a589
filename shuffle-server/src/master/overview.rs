//! The cluster's status, as a master shows it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use faro_host::Host;
use faro_net::Watched;
use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId};
use parking_lot::Mutex;
use serde_json::Value;

use super::fanout::{Fanout, Server};
use super::records::Records;
use super::skew::{self, Shape};
use super::state::{Meter, SharedState};
use super::throughput::History;
use crate::diagnosis;
use crate::security::{Caller, Tenants};

pub struct Overview {
    pub(super) host: Host,
    /// Since the Unix epoch.
    pub(super) started: Duration,
    pub records: Arc<Records>,
    pub(super) state: Arc<SharedState>,
    pub(super) fanout: Arc<Fanout>,
    pub(super) tenants: Watched<Tenants>,
    pub(super) history: Arc<Mutex<History>>,
}

impl Overview {
    /// Why the master should get no traffic, if there is a reason. Having no server is none, since
    /// servers may need a ready master to find it by its name.
    pub fn unreadiness(&self) -> Option<&'static str> {
        (self.state.warm_up_left()).map(|_| "the master has only just started")
    }

    pub fn throughput(&self) -> Value {
        self.history.lock().json()
    }

    pub async fn partition_sizes(&self, app: &AppId, shuffle: ShuffleId) -> Value {
        let shape = {
            let (state, now) = self.state.lock_now();
            let tiles = state.tiles(app, shuffle, None);
            let copies = |(spec, holders): (pb::Spec, Vec<u64>)| {
                let present = (holders.into_iter()).filter(|&id| !state.roster.has_left(id, now));
                let servers = present.filter_map(|id| state.roster.info(id, now)?.server);
                (spec.replicas, servers.collect())
            };
            let experience = state.meters.get(app).map(|meter| &meter.experience);
            let tally = experience.and_then(|it| it.shuffles.get(&shuffle.0));
            Shape {
                partitions: tally.map(|it| it.partitions).filter(|&count| count > 0),
                app_bytes: experience.map_or(0, diagnosis::planner_bytes),
                tiles: tiles.into_values().map(copies).collect(),
            }
        };
        let servers = self.state.live_servers();
        skew::partition_sizes(&self.fanout, &servers, (app, shuffle), &shape).await
    }

    /// The servers, the number of live apps, and the tenants, as of the last heartbeats.
    pub fn census(&self) -> (Vec<pb::ServerInfo>, usize, Vec<pb::TenantStatus>) {
        let (state, now) = self.state.lock_now();
        let live = state.live_apps(now);
        let tenants = state.meters.tenants(&self.tenants.get());
        (state.roster.infos(now), live.count(), tenants)
    }

    /// Asks every live server, and tells `caller` what it may see.
    pub async fn describe(&self, caller: &Caller) -> pb::ClusterStatus {
        let mut status = self.gather_status().await;
        let mut troubles = diagnosis::Troubles::new(&status);
        (self.records).visit_incidents(caller, |app, incidents| troubles.add(app, incidents));
        status.findings = diagnosis::cluster_findings(&status, troubles);
        if !caller.may_see_all() {
            status.is_one_tenants = true;
            status.servers.clear();
            status.apps.retain(|app| caller.may_see(&app.app));
            status
                .tenants
                .retain(|tenant| caller.may_see_tenant(&tenant.name));
            status.findings.retain(diagnosis::concerns_a_tenant);
        }
        status
    }

    /// The whole status, but for its findings.
    async fn gather_status(&self) -> pb::ClusterStatus {
        let servers = self.state.live_servers();
        let ask = |mut server: Server| async move { server.describe(pb::Empty {}).await };
        let answers = self.fanout.ask(&servers, ask).await;
        let (state, now, tenants) = (self.state.lock(), self.state.now(), self.tenants.get());
        let leased = state.live_apps(now);
        let mut apps: BTreeMap<AppId, HashMap<u32, u64>> =
            leased.map(|id| (id.clone(), HashMap::new())).collect();
        let mut described = HashMap::new();
        for mut answer in answers {
            for held in std::mem::take(&mut answer.shuffles) {
                let Ok(app) = held.app.parse() else { continue };
                let shuffles = apps.entry(app).or_default();
                if ShuffleId(held.shuffle) != ShuffleId::NAMED_BLOCKS {
                    *shuffles.entry(held.shuffle).or_default() += held.stored_bytes;
                }
            }
            described.insert(answer.info.as_ref().map_or(0, pb::ServerInfo::id), answer);
        }
        let mut infos = state.roster.infos(now);
        infos.sort_by_key(pb::ServerInfo::id);
        let describe = |info: pb::ServerInfo| {
            described.remove(&info.id()).unwrap_or(pb::Description {
                info: Some(info),
                ..Default::default()
            })
        };
        let app_status = |(id, shuffles): (AppId, _)| {
            let remaining = state.apps.get(&id).map(|app| app.lease_left(now));
            let meter = state.meters.get(&id);
            let used = meter.map(Meter::consumption).unwrap_or_default();
            pb::AppStatus {
                app: id.as_str().to_owned(),
                lease_remaining_ms: remaining.unwrap_or_default().as_millis() as u64,
                shuffles,
                tenant: tenants.of(&id).0.to_owned(),
                stored_bytes: meter.map_or(0, |meter| meter.stored),
                written_bytes: used.written_bytes,
                read_bytes: used.read_bytes,
            }
        };
        pb::ClusterStatus {
            servers: infos.into_iter().map(describe).collect(),
            apps: apps.into_iter().map(app_status).collect(),
            tenants: state.meters.tenants(&tenants),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            started_ms: self.started.as_millis() as u64,
            now_ms: self.host.unix_time().as_millis() as u64,
            ..Default::default()
        }
    }
}
