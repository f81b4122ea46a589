//! What each app has on this server, and whether it may have more. Holds no clock.
//!
//! Masters say each second what all servers store. A server adds what it has taken since, so a quota
//! is exact on one server, and is passed by at most what the others take between two heartbeats.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use bytesize::ByteSize;
use faro_proto::AppId;
use faro_proto::wire::pb::{self, failure::Code};

use crate::common::cut_offs::CutOffs;
use crate::security::tenant_of;

/// How long an app that has ended is still reported, so that masters get its last counts.
const REPORTED_AFTER_END: Duration = Duration::from_secs(10);

/// The last tenth of the disks is kept for apps that hold less than a tenth of them.
const KEPT_SHARE: u64 = 10;

#[derive(Debug, Default)]
struct Account {
    stored: u64,
    /// Bytes of slices that have been offered, and are not stored yet.
    arriving: u64,
    /// Bytes on other servers, and on all, as of the last heartbeat.
    elsewhere: u64,
    everywhere: u64,
    /// Its counters. The id and `stored_bytes` are filled in for each report.
    usage: pb::AppUsage,
    active: bool,
    active_at: Duration,
}

/// The room on a server's disks, in bytes.
#[derive(Debug, Clone, Copy, Default)]
pub struct DiskSpace {
    pub left: u64,
    pub whole: u64,
}

#[derive(Debug, Default)]
pub struct Accounts {
    apps: HashMap<AppId, Account>,
    /// Their `stored_bytes` are those on other servers.
    tenants: BTreeMap<String, pb::TenantStatus>,
    /// What the apps of each of `tenants` have here, stored and arriving.
    held_here: BTreeMap<String, u64>,
    pub cut_off: CutOffs,
    space: DiskSpace,
    recounted_at: Duration,
}

impl Accounts {
    /// Replaces the running estimates with the store's own figures.
    pub fn recount(&mut self, mut stored: HashMap<AppId, u64>, space: DiskSpace, now: Duration) {
        self.space = space;
        self.cut_off.sweep(now);
        for app in stored.keys() {
            self.account(app);
        }
        let elapsed = now.saturating_sub(std::mem::replace(&mut self.recounted_at, now));
        self.apps.retain(|app, account| {
            account.usage.stored_byte_seconds += account.everywhere as f64 * elapsed.as_secs_f64();
            account.stored = stored.remove(app).unwrap_or(0);
            if std::mem::take(&mut account.active) || account.arriving > 0 {
                account.active_at = now;
            }
            now < account.active_at + REPORTED_AFTER_END
        });
        self.sum_by_tenant();
    }

    fn sum_by_tenant(&mut self) {
        self.held_here = self.tenants.keys().map(|name| (name.clone(), 0)).collect();
        for (app, account) in &self.apps {
            if let Some(held) = self
                .held_here
                .get_mut(tenant_of(app.tenant(), &self.tenants))
            {
                *held += account.stored + account.arriving;
            }
        }
    }

    fn held_by_tenant_of(&mut self, app: &AppId) -> Option<&mut u64> {
        (self.held_here).get_mut(tenant_of(app.tenant(), &self.tenants))
    }

    /// Keeps the accounts of `leased` apps, even if they are empty, and dates those that are new.
    pub fn follow_leases(&mut self, leased: &HashSet<&AppId>, unix_time: Duration) {
        for (app, account) in &mut self.apps {
            let is_leased = leased.contains(app);
            account.active |= is_leased;
            account.usage.has_ended = !is_leased && account.stored + account.arriving == 0;
            if account.usage.since_us == 0 {
                account.usage.since_us = unix_time.as_micros() as u64;
            }
        }
    }

    /// Takes the `usage` of a report that an earlier run of the server has made.
    pub fn restore(&mut self, usage: Vec<pb::AppUsage>) {
        for mut usage in usage {
            if let Ok(app) = std::mem::take(&mut usage.app).parse() {
                usage.kept_written_bytes += std::mem::take(&mut usage.written_bytes);
                usage.kept_read_bytes += std::mem::take(&mut usage.read_bytes);
                let found_at_start = std::mem::replace(&mut self.account(&app).usage, usage);
                (found_at_start.incidents.into_iter()).for_each(|it| self.note(&app, it));
            }
        }
    }

    pub fn report(&self) -> Vec<pb::AppUsage> {
        let usage = self.apps.iter().map(|(app, account)| pb::AppUsage {
            app: app.as_str().to_owned(),
            stored_bytes: account.stored,
            ..account.usage.clone()
        });
        usage.collect()
    }

    /// Takes in a master's answer to `report`.
    pub fn hear(&mut self, report: &[pb::AppUsage], orders: &pb::Orders, now: Duration) {
        let named = |tenant: &pb::TenantStatus| (tenant.name.clone(), tenant.clone());
        self.tenants = orders.tenants.iter().map(named).collect();
        for (usage, everywhere) in report.iter().zip(&orders.stored_bytes) {
            let Ok(app) = usage.app.parse::<AppId>() else {
                continue;
            };
            let name = tenant_of(app.tenant(), &self.tenants);
            if let Some(tenant) = self.tenants.get_mut(name) {
                tenant.stored_bytes = tenant.stored_bytes.saturating_sub(usage.stored_bytes);
            }
            if let Some(account) = self.apps.get_mut(&app) {
                account.elsewhere = everywhere.saturating_sub(usage.stored_bytes);
                account.everywhere = *everywhere;
                let peak = &mut account.usage.peak_stored_bytes;
                *peak = account.everywhere.max(*peak);
            }
        }
        self.sum_by_tenant();
        self.cut_off.hear(&orders.cut_off_apps, now);
    }

    pub fn is_nearly_full(&self) -> bool {
        self.space.left < self.space.whole / KEPT_SHARE
    }

    /// Why `app` may not store `bytes` more, if it may not.
    pub fn objection(&self, app: &AppId, bytes: u64, needs_disk: bool) -> Option<pb::Failure> {
        let own = self.apps.get(app);
        let (here, elsewhere) =
            own.map_or((0, 0), |own| (own.stored + own.arriving, own.elsewhere));
        let name = tenant_of(app.tenant(), &self.tenants);
        let refusal = |what, quota| {
            let quota = ByteSize(quota);
            let message = format!("app {app} would be over the {what} of tenant {name:?}, {quota}");
            Some(pb::Failure::new(Code::Refused, message))
        };
        if let Some(tenant) = self.tenants.get(name) {
            if let Some(quota) = tenant.app_quota_bytes
                && here.saturating_add(elsewhere).saturating_add(bytes) > quota
            {
                return refusal("app-quota", quota);
            }
            if let Some(quota) = tenant.quota_bytes
                && self.held_by(tenant).saturating_add(bytes) > quota
            {
                return refusal("quota", quota);
            }
        }
        let crowding = needs_disk && self.is_nearly_full() && here > self.space.whole / KEPT_SHARE;
        let kept = "its disks are nearly full, and the rest is kept for apps that hold less";
        crowding.then(|| pb::Failure::new(Code::Full, kept))
    }

    /// What all of a tenant's apps hold, here and on other servers.
    fn held_by(&self, tenant: &pb::TenantStatus) -> u64 {
        let here = self.held_here.get(&tenant.name).copied().unwrap_or(0);
        tenant.stored_bytes.saturating_add(here)
    }

    pub fn expect(&mut self, app: &AppId, bytes: u64) {
        let account = self.account(app);
        // This write is that of a new app with the same id.
        if account.usage.has_ended {
            account.usage = pb::AppUsage::default();
        }
        account.arriving += bytes;
        if let Some(held) = self.held_by_tenant_of(app) {
            *held += bytes;
        }
    }

    /// Notes that bytes which were [expected](Self::expect) have been stored, or will not come.
    pub fn settle(&mut self, app: &AppId, bytes: u64, stored: bool, is_copy: bool) {
        // This cannot wait for the next recount, since a flood could fill the disks before then.
        self.space.left = self.space.left.saturating_sub(u64::from(stored) * bytes);
        let account = self.account(app);
        debug_assert!(account.arriving >= bytes, "only expected bytes are settled");
        account.arriving -= bytes;
        account.stored += u64::from(stored) * bytes;
        account.usage.written_bytes += u64::from(stored && !is_copy) * bytes;
        if !stored && let Some(held) = self.held_by_tenant_of(app) {
            *held -= bytes;
        }
    }

    pub fn note_read(&mut self, app: &AppId, bytes: u64) {
        self.account(app).usage.read_bytes += bytes;
    }

    pub fn note(&mut self, app: &AppId, incident: pb::Incident) {
        let incidents = &mut self.account(app).usage.incidents;
        let mut all = pb::Experience::from(std::mem::take(incidents));
        all.add(incident.into());
        *incidents = all.incidents;
    }

    fn account(&mut self, app: &AppId) -> &mut Account {
        let account = self.apps.entry(app.clone()).or_default();
        account.active = true;
        account
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn app(id: &str) -> AppId {
        id.parse().unwrap()
    }

    #[test]
    fn quotas_count_other_servers_other_apps_and_slices_under_way() {
        let mut accounts = Accounts::default();
        let stored = HashMap::from([(app("t/a"), 10), (app("t/b"), 20), (app("u/c"), 500)]);
        accounts.recount(stored, DiskSpace::default(), Duration::ZERO);
        let report = accounts.report();
        let orders = pb::Orders {
            stored_bytes: report.iter().map(|usage| 2 * usage.stored_bytes).collect(),
            tenants: vec![pb::TenantStatus {
                name: "t".into(),
                stored_bytes: 60,
                quota_bytes: Some(100),
                app_quota_bytes: Some(50),
            }],
            ..Default::default()
        };
        accounts.hear(&report, &orders, Duration::ZERO);
        accounts.expect(&app("t/a"), 5);
        let objection = |id, bytes| {
            accounts
                .objection(&app(id), bytes, true)
                .map(|why| why.message)
        };
        assert_eq!(objection("t/a", 25), None);
        assert!(
            objection("t/a", 26)
                .unwrap()
                .contains("the app-quota of tenant \"t\"")
        );
        assert_eq!(objection("t/new", 35), None);
        assert!(
            objection("t/new", 36)
                .unwrap()
                .contains("the quota of tenant \"t\"")
        );
        assert_eq!(objection("u/c", 1000), None);

        accounts.settle(&app("t/a"), 2, true, false);
        accounts.settle(&app("t/a"), 3, false, false);
        let allows = |bytes| accounts.objection(&app("t/new"), bytes, true).is_none();
        assert!(allows(38) && !allows(39));
    }

    #[test]
    fn the_last_tenth_of_the_disks_is_for_apps_that_hold_less() {
        let mut accounts = Accounts::default();
        for (left, large_may_write) in [(100, true), (99, false)] {
            let stored = HashMap::from([(app("large"), 850), (app("small"), 50)]);
            accounts.recount(stored, DiskSpace { left, whole: 1000 }, Duration::ZERO);
            assert_eq!(
                accounts.objection(&app("large"), 1, true).is_none(),
                large_may_write
            );
            assert!(accounts.objection(&app("large"), 1, false).is_none());
            assert!(accounts.objection(&app("small"), 1, true).is_none());
            accounts.expect(&app("large"), 1);
            accounts.settle(&app("large"), 1, true, false);
            assert!(accounts.objection(&app("large"), 1, true).is_some());
        }
    }
}
