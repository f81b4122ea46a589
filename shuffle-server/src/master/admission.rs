//! Whether a new app may start.

use std::collections::HashMap;
use std::time::Duration;

use bytesize::ByteSize;
use faro_proto::AppId;

use super::state::State;
use crate::security::Tenants;

/// Why `app` may not start, if there is a reason that waiting a moment would not remove.
pub fn objection(
    state: &State,
    app: &AppId,
    labels: &HashMap<String, String>,
    replicas: u32,
    tenants: &Tenants,
    now: Duration,
) -> Option<String> {
    let (name, tenant) = tenants.of(app);
    if state.cut_off.contains(app) {
        return Some("an operator has cut it off".to_owned());
    }
    if let Some(pattern) = tenant.denial(app) {
        return Some(format!(
            "it matches {pattern:?} on the deny list of tenant {name:?}"
        ));
    }
    // Joining a live app takes no new room.
    let known = state.apps.get(app);
    if known.is_some_and(|app| !app.remaining(now).is_zero()) {
        return None;
    }
    let statuses = state.meters.tenants(tenants);
    let status = statuses.iter().find(|status| status.name == name)?;
    if let Some(quota) = tenant.quota_bytes
        && status.stored_bytes >= quota
    {
        let quota = ByteSize(quota);
        return Some(format!("tenant {name:?} has used up its quota of {quota}"));
    }
    let servers = || state.roster.taking_writes(labels, now);
    let full = servers().filter(|server| server.is_nearly_full()).count();
    let (up, needed) = (servers().count(), replicas.max(1) as usize);
    // Too few servers are no objection, since more may be about to report.
    (up >= needed && up - full < needed)
        .then(|| format!("the disks of {full} of {up} servers are nearly full"))
}
