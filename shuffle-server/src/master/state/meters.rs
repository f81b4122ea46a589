//! Each server's last report of its apps, the [`Meter`] of each app, and the sums over all.

use std::collections::HashMap;
use std::time::Duration;

use faro_host::Host;
use faro_proto::AppId;
use faro_proto::wire::pb::{self, incident::Kind};

use super::meter::Meter;
use crate::security::{Tenants, tenant_of};

#[derive(Debug)]
pub struct Meters {
    /// Gives the dates that people see. All other times are passed in.
    host: Host,
    /// Each server's incarnation and last report.
    reports: HashMap<u64, (u64, HashMap<AppId, Reported>)>,
    apps: HashMap<AppId, Meter>,
    stored_by_prefix: HashMap<Option<String>, u64>,
    /// Written and read, by all apps.
    pub traffic: (u64, u64),
    swept_at: Duration,
}

/// What one server has last said of one app.
#[derive(Debug, Clone, Copy)]
struct Reported {
    stored: u64,
    counters: pb::Counters,
    /// The part of the counters that belongs to a run which is closed. Servers go on reporting an
    /// app for a while after its end, and its id may be used again.
    closed: Option<pb::Counters>,
}

impl Reported {
    fn of(usage: &pb::AppUsage) -> Self {
        let counters = pb::Counters {
            since_us: usage.since_us,
            written_bytes: usage.written_bytes.saturating_add(usage.kept_written_bytes),
            read_bytes: usage.read_bytes.saturating_add(usage.kept_read_bytes),
        };
        Self {
            stored: usage.stored_bytes,
            counters,
            closed: None,
        }
    }

    /// Whether these are the counters of `before`, further on. Release 0.1.0 does not date them.
    fn continues(&self, before: &Self, is_same_process: bool) -> bool {
        let (now, was) = (self.counters, before.counters);
        let has_grown = now.written_bytes >= was.written_bytes && now.read_bytes >= was.read_bytes;
        now.since_us == was.since_us && (now.since_us != 0 || (is_same_process && has_grown))
    }

    /// `None` if it tells of nothing but a closed run.
    fn of_open_run(&self) -> Option<pb::Counters> {
        let (now, closed) = (self.counters, self.closed.unwrap_or_default());
        let counters = pb::Counters {
            since_us: now.since_us,
            written_bytes: now.written_bytes.saturating_sub(closed.written_bytes),
            read_bytes: now.read_bytes.saturating_sub(closed.read_bytes),
        };
        let is_idle = (self.stored, counters.written_bytes, counters.read_bytes) == (0, 0, 0);
        (self.closed.is_none() || !is_idle).then_some(counters)
    }
}

impl Meters {
    pub fn new(host: Host) -> Self {
        Self {
            host,
            reports: HashMap::new(),
            apps: HashMap::new(),
            stored_by_prefix: HashMap::new(),
            traffic: (0, 0),
            swept_at: Duration::ZERO,
        }
    }

    /// An app's meter, which is started if there is none.
    pub fn meter(&mut self, app: &AppId) -> &mut Meter {
        let start = || Meter::new(self.host.unix_time());
        self.apps.entry(app.clone()).or_insert_with(start)
    }

    pub fn get(&self, app: &AppId) -> Option<&Meter> {
        self.apps.get(app)
    }

    /// Starts no meter, since a late message about an app that has ended would look like a new app.
    pub fn get_mut(&mut self, app: &AppId) -> Option<&mut Meter> {
        self.apps.get_mut(app)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&AppId, &Meter)> {
        self.apps.iter()
    }

    /// An incident that happens now.
    pub fn incident(&self, kind: Kind) -> pb::Incident {
        pb::Incident::new(kind, self.host.unix_time())
    }

    /// Replaces what `server` has last said of its apps, and gives their meters what is new.
    pub fn report(
        &mut self,
        server: &pb::ServerRef,
        incarnation: u64,
        report: &[(AppId, pb::AppUsage)],
    ) {
        self.write_off(server.id);
        let (last, mut all) = (self.reports.remove(&server.id), HashMap::new());
        for (app, usage) in report {
            let mut now = Reported::of(usage);
            let before = last.as_ref().and_then(|(process, apps)| {
                (apps.get(app)).filter(|before| now.continues(before, *process == incarnation))
            });
            now.closed = match before {
                Some(before) => before.closed,
                // It has ended before this master's time, and an earlier master has charged it.
                None => (last.is_none() && usage.has_ended).then_some(now.counters),
            };
            if let Some(counters) = now.of_open_run() {
                let meter = self.meter(app);
                let (written, read) = meter.hear_counters(server.id, counters, before.is_none());
                if now.closed.is_none() {
                    meter.hear_history(server, usage);
                }
                meter.add_stored(now.stored);
                // What a server has kept from an earlier run of its own is no traffic of today.
                self.traffic.0 = self
                    .traffic
                    .0
                    .wrapping_add(written.min(usage.written_bytes));
                self.traffic.1 = self.traffic.1.wrapping_add(read.min(usage.read_bytes));
            }
            let total = self.stored_by_prefix.entry(prefix(app)).or_default();
            *total = total.wrapping_add(now.stored);
            all.insert(app.clone(), now);
        }
        self.reports.insert(server.id, (incarnation, all));
    }

    /// Stops counting what a server stores. Its counters stay, in case it returns.
    pub fn write_off(&mut self, server: u64) {
        let report = self.reports.get_mut(&server).into_iter();
        for (app, reported) in report.flat_map(|(_, report)| report) {
            let stored = std::mem::take(&mut reported.stored);
            if let Some(meter) = self.apps.get_mut(app) {
                meter.stored = meter.stored.wrapping_sub(stored);
            }
            if let Some(total) = self.stored_by_prefix.get_mut(&prefix(app)) {
                *total = total.wrapping_sub(stored);
            }
        }
    }

    pub fn forget(&mut self, server: u64) {
        self.write_off(server);
        self.reports.remove(&server);
    }

    pub fn tenants(&self, tenants: &Tenants) -> Vec<pb::TenantStatus> {
        let mut stored = HashMap::<_, u64>::new();
        for (prefix, bytes) in &self.stored_by_prefix {
            let name = tenant_of(prefix.as_deref(), tenants.all());
            let total = stored.entry(name).or_default();
            *total = total.saturating_add(*bytes);
        }
        let statuses = tenants.all().iter().map(|(name, tenant)| pb::TenantStatus {
            name: name.clone(),
            stored_bytes: stored.get(name.as_str()).copied().unwrap_or(0),
            quota_bytes: tenant.quota_bytes,
            app_quota_bytes: tenant.app_quota_bytes,
        });
        statuses.collect()
    }

    /// Closes the meters whose figures are final, and returns them. With `is_last`, the master is
    /// about to stop, and that holds for all apps that are over.
    pub fn sweep(
        &mut self,
        now: Duration,
        is_last: bool,
        is_over: impl Fn(&AppId) -> bool,
    ) -> Vec<(AppId, Meter)> {
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.swept_at, now));
        let unix_time = self.host.unix_time();
        let closed = Vec::from_iter(self.apps.extract_if(|app, meter| {
            let ended = is_over(app).then_some(unix_time);
            meter.sweep(elapsed, now, ended) || (is_last && ended.is_some())
        }));
        for (app, _) in &closed {
            for reported in self
                .reports
                .values_mut()
                .filter_map(|(_, apps)| apps.get_mut(app))
            {
                (reported.stored, reported.closed) = (0, Some(reported.counters));
            }
        }
        self.stored_by_prefix.retain(|_, bytes| *bytes > 0);
        closed
    }
}

fn prefix(app: &AppId) -> Option<String> {
    app.tenant().map(String::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For a server's process of this `incarnation`, with counters that it does not date.
    fn report(
        meters: &mut Meters,
        id: u64,
        incarnation: u64,
        (stored_bytes, written_bytes): (u64, u64),
    ) {
        let usage = pb::AppUsage {
            stored_bytes,
            written_bytes,
            ..Default::default()
        };
        send(meters, id, incarnation, usage);
    }

    fn send(meters: &mut Meters, id: u64, incarnation: u64, usage: pb::AppUsage) {
        let server = pb::ServerRef {
            id,
            ..Default::default()
        };
        meters.report(&server, incarnation, &[("a/b".parse().unwrap(), usage)]);
    }

    /// Ends the app, and returns each line's bytes written, peak and byte-seconds.
    fn charges(meters: &mut Meters) -> Vec<(u64, u64, f64)> {
        let start = meters.swept_at;
        let sweep = |second| meters.sweep(start + Duration::from_secs(second), false, |_| true);
        let used = (1..10)
            .flat_map(sweep)
            .map(|(_, meter)| meter.consumption());
        Vec::from_iter(used.map(|it| {
            (
                it.written_bytes,
                it.peak_stored_bytes,
                it.stored_byte_seconds,
            )
        }))
    }

    #[test]
    fn an_app_is_summed_over_servers_and_restarts_and_closed_once() {
        let meters = &mut Meters::new(Host::real());
        report(meters, 1, 1, (10, 10));
        report(meters, 2, 1, (5, 5));
        report(meters, 1, 1, (30, 30));
        meters.write_off(2);
        assert_eq!(meters.iter().next().unwrap().1.stored, 30);
        report(meters, 2, 1, (5, 5));
        report(meters, 1, 2, (30, 40));
        assert!(
            meters
                .sweep(Duration::from_secs(2), false, |_| true)
                .is_empty()
        );
        report(meters, 1, 2, (0, 40));
        report(meters, 2, 1, (0, 5));
        assert_eq!(charges(meters), [(75, 35, 70.0)]);
        assert!(meters.stored_by_prefix.is_empty());
        report(meters, 1, 2, (0, 40));
        assert!(meters.apps.is_empty());
    }

    #[test]
    fn an_id_that_is_used_again_starts_from_nothing() {
        let meters = &mut Meters::new(Host::real());
        for (total, own) in [(100, 100), (130, 30), (20, 20)] {
            report(meters, 1, 1, (0, total));
            assert_eq!(charges(meters), [(own, 0, 0.0)]);
        }
    }

    #[test]
    fn a_new_master_does_not_charge_again_what_had_ended_before_it() {
        let meters = &mut Meters::new(Host::real());
        for (since_us, written_bytes) in [(1, 100), (1, 100), (2, 7)] {
            let usage = pb::AppUsage {
                since_us,
                written_bytes,
                has_ended: true,
                ..Default::default()
            };
            send(meters, 1, 1, usage);
        }
        assert_eq!(charges(meters), [(7, 0, 0.0)]);
    }
}
