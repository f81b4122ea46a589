//! What is wrong with a cluster now, since when, and which apps it has hurt.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use bytesize::ByteSize;
use faro_proto::wire::pb::{self, ServerState, finding::Severity, incident::Kind};

use super::incidents::{Episode, quota_name};
use super::words::{count, duration, finding, time_of_day};
use crate::common::disks;

/// For how long a loss or a refusal is still shown, and a master calls itself new.
const RECENT_MS: u64 = 15 * 60_000;

/// A planned restart that takes longer is worth a look.
pub const USUAL_RESTART_MS: u64 = 30_000;

/// The incidents of all apps that servers or masters have seen themselves, by kind and server.
pub struct Troubles {
    now_ms: u64,
    /// When each server was last heard.
    heard_ms: BTreeMap<u64, u64>,
    found: BTreeMap<(i32, u64), Trouble>,
}

struct Trouble {
    episode: Episode,
    apps: BTreeMap<String, BTreeSet<u32>>,
}

impl Troubles {
    pub fn new(status: &pb::ClusterStatus) -> Self {
        let infos = status.servers.iter().flat_map(|server| &server.info);
        let heard = |it: &pb::ServerInfo| (it.id(), status.now_ms.saturating_sub(it.silent_ms));
        Self {
            now_ms: status.now_ms,
            heard_ms: infos.map(heard).collect(),
            found: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, app: &str, incidents: &[pb::Incident]) {
        use Kind::{DamagedData, DroppedData, Quota, ServerCrashed, ServerDown};
        for incident in incidents {
            let age_ms = self.now_ms.saturating_sub(incident.last_ms);
            let is_shown = match incident.kind() {
                // An earlier silence, from which the server has come back, is no part of this one.
                ServerDown => (incident.server_id())
                    .and_then(|server| self.heard_ms.get(&server))
                    .is_some_and(|&heard_ms| incident.last_ms >= heard_ms),
                DamagedData | DroppedData | Quota | ServerCrashed => age_ms < RECENT_MS,
                _ => false,
            };
            let Some(server) = incident.server_id().filter(|_| is_shown) else {
                continue;
            };
            let trouble = (self.found.entry((incident.kind, server)))
                .and_modify(|trouble| trouble.episode.add(incident))
                .or_insert_with(|| Trouble {
                    episode: Episode::new(incident),
                    apps: BTreeMap::new(),
                });
            trouble
                .apps
                .entry(app.to_owned())
                .or_default()
                .extend(incident.shuffle);
        }
    }
}

impl Trouble {
    fn harm(self) -> Vec<pb::Harm> {
        let harm = |(app, shuffles)| pb::Harm {
            app,
            shuffles: Vec::from_iter(shuffles),
        };
        self.apps.into_iter().map(harm).collect()
    }

    fn finding(self) -> Option<pb::Finding> {
        let (all, server) = (&self.episode.all, self.episode.server());
        let (size, when) = (ByteSize(all.count), time_of_day(all.last_ms));
        let (severity, what) = match all.kind() {
            Kind::DamagedData => (
                Severity::Problem,
                format!("has lost {size} to damaged files, last at {when}"),
            ),
            Kind::DroppedData => (
                Severity::Warning,
                format!("has dropped {size} of MEMORY_ONLY data, last at {when}"),
            ),
            Kind::Quota if self.apps.len() == 1 => (
                Severity::Warning,
                format!(
                    "has refused {} for the {}, last at {when}",
                    count(all.count, "write"),
                    quota_name(all)
                ),
            ),
            Kind::Quota => (
                Severity::Warning,
                format!(
                    "has refused {} for quotas, last at {when}",
                    count(all.count, "write")
                ),
            ),
            Kind::ServerCrashed => (
                Severity::Warning,
                format!("was back from a crash at {when}, without what it had in memory"),
            ),
            // `of_silence` tells of a silence, for as long as the master knows the server.
            _ => return None,
        };
        let finding = self
            .episode
            .finding_with(severity, format!("{server} {what}"));
        Some(pb::Finding {
            apps: self.harm(),
            ..finding
        })
    }
}

/// The worst first.
pub fn cluster_findings(status: &pb::ClusterStatus, mut troubles: Troubles) -> Vec<pb::Finding> {
    let mut findings = Vec::from_iter(no_writable_server(status));
    for server in &status.servers {
        let info = server.info.clone().unwrap_or_default();
        let silence = troubles.found.remove(&(Kind::ServerDown.into(), info.id()));
        let mut own = match &server.usage {
            Some(usage) => of_hardware(&info, usage),
            None => Vec::from_iter(of_silence(&info, status.now_ms, silence)),
        };
        own.extend(drain_under_way(server).and_then(|drain| of_drain(&info, drain)));
        findings.extend(own.into_iter().map(|finding| pb::Finding {
            server: info.server.clone(),
            ..finding
        }));
    }
    findings.extend(troubles.found.into_values().filter_map(Trouble::finding));
    findings.extend(new_master(status));
    findings.sort_by_key(|finding| Reverse(finding.severity));
    findings
}

fn no_writable_server(status: &pb::ClusterStatus) -> Option<pb::Finding> {
    let mut infos = status.servers.iter().flat_map(|server| &server.info);
    let (text, advice) = match status.servers.len() {
        0 => (
            "no server has reported to this master",
            "Start one with `faro server --masters`, naming this master.",
        ),
        _ => (
            "no server takes writes",
            "Start a server, or run `faro uncordon` for one.",
        ),
    };
    let is_so = !infos.any(|info| info.state() == ServerState::Up);
    is_so.then(|| finding(Severity::Problem, "no_server", text.to_owned(), advice))
}

/// Whether a finding names an app, or is true for every app.
pub fn concerns_a_tenant(finding: &pb::Finding) -> bool {
    !finding.apps.is_empty() || ["no_server", "new_master"].contains(&finding.kind.as_str())
}

fn of_silence(info: &pb::ServerInfo, now_ms: u64, trouble: Option<Trouble>) -> Option<pb::Finding> {
    let (server, since_ms) = (info.reference(), now_ms.saturating_sub(info.silent_ms));
    let since = time_of_day(since_ms);
    let found = match info.state() {
        _ if info.gone => return None,
        ServerState::Restarting if info.silent_ms < USUAL_RESTART_MS => return None,
        ServerState::Restarting => server_away(&server, since_ms, None),
        ServerState::Down => {
            let harm = match trouble.as_ref().map(|it| it.episode.all.count) {
                None => "",
                Some(0) => ". Other servers have replicas of its data",
                Some(_) => ". It has the only copy of some data, which must be computed again",
            };
            let advice = "Start it again, on the same folders. If it is gone for good, masters forget it in an hour.";
            finding(
                Severity::Problem,
                "server_down",
                format!("{server} has been down since {since}{harm}"),
                advice,
            )
        }
        _ => {
            let advice = "If that lasts, check that masters reach the address that it advertises.";
            finding(
                Severity::Warning,
                "no_answer",
                format!("{server} does not answer this master"),
                advice,
            )
        }
    };
    Some(pb::Finding {
        since_ms,
        apps: trouble.map(Trouble::harm).unwrap_or_default(),
        ..found
    })
}

/// A server is not back from a planned stop. For an app, `episode` says what that keeps from it.
pub(super) fn server_away(
    server: &pb::ServerRef,
    since_ms: u64,
    episode: Option<&Episode>,
) -> pb::Finding {
    let since = time_of_day(since_ms);
    let mut text = format!("{server} stopped as planned at {since}, and is not back");
    if let Some(episode) = episode {
        text = episode.with_cause(text);
    }
    let advice = "Start it again: readers wait for its data.";
    pb::Finding {
        server: Some(server.clone()),
        since_ms,
        ..finding(Severity::Warning, "server_away", text, advice)
    }
}

/// A server also reports the progress of a drain that has ended or was called off.
pub fn drain_under_way(server: &pb::Description) -> Option<&pb::DrainProgress> {
    let is_draining = server.info.as_ref()?.state() == ServerState::Draining;
    server.drain.as_ref().filter(|_| is_draining)
}

fn of_drain(info: &pb::ServerInfo, drain: &pb::DrainProgress) -> Option<pb::Finding> {
    let text = format!(
        "the drain of {} is stuck at {} of {}, on {}",
        info.reference(),
        drain.tiles_done,
        count(drain.tiles_total, "tile"),
        drain.obstacle.trim_end_matches('.')
    );
    let advice = "Mend that cause, as by adding a server, and the drain goes on. \
                  `faro uncordon` calls it off.";
    (!drain.obstacle.is_empty()).then(|| finding(Severity::Warning, "drain_stuck", text, advice))
}

fn of_hardware(info: &pb::ServerInfo, usage: &pb::Usage) -> Vec<pb::Finding> {
    let server = info.reference();
    let mut findings = Vec::new();
    for disk in usage.disks.iter().filter(|disk| disk.state != "ok") {
        // With an object store, disks are meant to fill up.
        if disk.state != "full" || !info.has_object_store {
            let (condition, advice) = disks::condition(disk);
            findings.push(finding(
                Severity::Problem,
                "disk",
                format!("{server}, disk {condition}"),
                advice,
            ));
        }
    }
    if findings.is_empty() && info.nearly_full {
        let text = format!(
            "{server} has only {} left on its disks",
            ByteSize(disks::room(&usage.disks))
        );
        findings.push(finding(
            Severity::Warning,
            "disk",
            text,
            "Add servers, or remove apps that are not needed.",
        ));
    }
    if let Some(error) = usage.object_store.as_ref().and_then(|it| it.error.as_ref()) {
        let text = format!("{server} cannot use the object store: {error}");
        findings.push(finding(
            Severity::Problem,
            "object_store",
            text,
            "Check its endpoint and credentials.",
        ));
    }
    findings
}

fn new_master(status: &pb::ClusterStatus) -> Option<pb::Finding> {
    let uptime_ms = status.now_ms.saturating_sub(status.started_ms);
    let text = format!(
        "this master has just started, {} ago, and may know only a part: a server that was down by then is missing, \
         and so is its share of every total",
        duration(uptime_ms as f64 / 1000.0)
    );
    (uptime_ms < RECENT_MS).then(|| pb::Finding {
        since_ms: status.started_ms,
        ..finding(
            Severity::Ok,
            "new_master",
            text,
            "Check that all of your servers are listed.",
        )
    })
}
