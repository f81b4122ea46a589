//! What each app stores, writes and reads, summed over the servers' reports.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use faro_host::Host;
use faro_proto::AppId;
use faro_proto::wire::pb;

use crate::security::{Tenants, tenant_of};

/// By then every server has reported an ended app's last bytes.
const SETTLE: Duration = Duration::from_secs(3);

/// Longer than a server goes on reporting an app that has ended.
const KEEP_CLOSED: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy, Default)]
pub struct Amounts {
    pub stored: u64,
    pub written: u64,
    pub read: u64,
}

#[derive(Debug, Clone)]
pub struct Meter {
    pub amounts: Amounts,
    pub peak_stored: u64,
    pub byte_seconds: f64,
    pub first_seen: SystemTime,
    /// Since when the app has been over, with nothing stored.
    over_since: Option<Duration>,
    closed: bool,
}

#[derive(Debug)]
pub struct Meters {
    /// Gives the time at which an app is first seen. All other times are passed in.
    host: Host,
    /// Each server's incarnation and last report.
    reports: HashMap<u64, (u64, HashMap<AppId, Amounts>)>,
    apps: HashMap<AppId, Meter>,
    stored_by_prefix: HashMap<Option<String>, u64>,
    /// Written and read, by all apps.
    pub traffic: (u64, u64),
    swept_at: Duration,
}

impl Meters {
    pub fn new(host: Host) -> Self {
        let (reports, apps, stored_by_prefix, traffic, swept_at) = Default::default();
        Self {
            host,
            reports,
            apps,
            stored_by_prefix,
            traffic,
            swept_at,
        }
    }

    /// Starts a new meter if the app's last one is closed.
    pub fn note_live(&mut self, app: &AppId) {
        let known = self.apps.get(app);
        if known.is_some_and(|meter| meter.closed && meter.amounts.stored == 0) {
            self.apps.remove(app);
        }
        self.meter(app);
    }

    fn meter(&mut self, app: &AppId) -> &mut Meter {
        self.apps.entry(app.clone()).or_insert_with(|| Meter {
            amounts: Amounts::default(),
            peak_stored: 0,
            byte_seconds: 0.0,
            first_seen: self.host.wall_clock(),
            over_since: None,
            closed: false,
        })
    }

    pub fn amounts(&self, app: &AppId) -> Amounts {
        let meter = self.apps.get(app);
        meter.map(|meter| meter.amounts).unwrap_or_default()
    }

    pub fn report(&mut self, server: u64, incarnation: u64, report: HashMap<AppId, Amounts>) {
        self.write_off(server);
        // A server's counters start from zero with each run of its process.
        let before = match self.reports.remove(&server) {
            Some((was, before)) if was == incarnation => before,
            _ => HashMap::new(),
        };
        for (app, now) in &report {
            let was = before.get(app).copied().unwrap_or_default();
            let [written, read] = [(now.written, was.written), (now.read, was.read)]
                .map(|(now, was)| now.checked_sub(was).unwrap_or(now));
            let meter = self.meter(app);
            let sums = &mut meter.amounts;
            sums.stored = sums.stored.wrapping_add(now.stored);
            sums.written = sums.written.wrapping_add(written);
            sums.read = sums.read.wrapping_add(read);
            meter.peak_stored = meter.peak_stored.max(sums.stored);
            self.traffic.0 = self.traffic.0.wrapping_add(written);
            self.traffic.1 = self.traffic.1.wrapping_add(read);
            let total = self.stored_by_prefix.entry(prefix(app)).or_default();
            *total = total.wrapping_add(now.stored);
        }
        self.reports.insert(server, (incarnation, report));
    }

    /// Stops counting what a server stores. Its counters stay, in case it returns.
    pub fn write_off(&mut self, server: u64) {
        let report = self.reports.get_mut(&server).into_iter();
        for (app, amounts) in report.flat_map(|(_, report)| report) {
            let stored = std::mem::take(&mut amounts.stored);
            if let Some(meter) = self.apps.get_mut(app) {
                meter.amounts.stored = meter.amounts.stored.wrapping_sub(stored);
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

    /// Returns the meters that it closes.
    pub fn sweep(
        &mut self,
        now: Duration,
        is_over: impl Fn(&AppId) -> bool,
    ) -> Vec<(AppId, Meter)> {
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.swept_at, now));
        let mut closed = Vec::new();
        self.apps.retain(|app, meter| {
            meter.byte_seconds += meter.amounts.stored as f64 * elapsed.as_secs_f64();
            let over = meter.amounts.stored == 0 && is_over(app);
            meter.over_since = over.then(|| meter.over_since.unwrap_or(now));
            let over_for = now.saturating_sub(meter.over_since.unwrap_or(now));
            if over_for >= SETTLE && !std::mem::replace(&mut meter.closed, true) {
                closed.push((app.clone(), meter.clone()));
            }
            over_for < KEEP_CLOSED
        });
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

    #[test]
    fn an_app_is_summed_over_servers_and_restarts_and_closed_once() {
        let app = AppId::new("a/b").unwrap();
        let report = |stored, written| {
            let read = 0;
            HashMap::from([(
                app.clone(),
                Amounts {
                    stored,
                    written,
                    read,
                },
            )])
        };
        let mut meters = Meters::new(Host::real());
        meters.report(1, 1, report(10, 10));
        meters.report(2, 1, report(5, 5));
        meters.report(1, 1, report(30, 30));
        meters.write_off(2);
        assert_eq!(meters.amounts(&app).stored, 30);
        meters.report(2, 1, report(5, 5));
        meters.report(1, 2, report(30, 40));
        assert!(meters.sweep(Duration::from_secs(2), |_| true).is_empty());
        meters.report(1, 2, report(0, 40));
        meters.report(2, 1, HashMap::new());
        let closed =
            (3..100).flat_map(|second| meters.sweep(Duration::from_secs(second), |_| true));
        let closed: Vec<_> = closed.collect();
        let [(_, meter)] = &closed[..] else {
            panic!("{closed:?}")
        };
        assert_eq!((meter.amounts.written, meter.peak_stored), (75, 35));
        assert_eq!(meter.byte_seconds, 70.0);
        assert!(meters.apps.is_empty() && meters.stored_by_prefix.is_empty());
    }
}
