//! Whether a new app may start, and whether a shuffle can be planned.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use bytesize::ByteSize;
use faro_proto::{AppId, StorageLevel, TileSpec};
use tonic::Status;

use super::state::State;
use crate::placement::Site;
use crate::security::Tenants;

impl State {
    /// The servers over which a shuffle can be planned. Admission asks this too, so that no app is
    /// let in only to wait for a plan.
    pub fn sites(
        &self,
        labels: &HashMap<String, String>,
        replicas: u32,
        now: Duration,
    ) -> Result<Vec<Site>, Status> {
        TileSpec::new(StorageLevel::default(), replicas)?;
        let sites = self.roster.writable(labels, now);
        let wanted = match labels.is_empty() {
            true => String::new(),
            false => format!(" with the labels {:?}", BTreeMap::from_iter(labels)),
        };
        match sites.len() {
            0 => Err(Status::unavailable(format!("no server{wanted} is up"))),
            up if up < replicas as usize => Err(Status::unavailable(format!(
                "{replicas} replicas need as many servers{wanted}, and {up} are up"
            ))),
            _ => Ok(sites),
        }
    }

    /// Why `app` may not start, if there is a reason that waiting a moment would not remove.
    pub fn objection(
        &self,
        app: &AppId,
        labels: &HashMap<String, String>,
        replicas: u32,
        tenants: &Tenants,
        now: Duration,
    ) -> Option<String> {
        let (name, tenant) = tenants.of(app);
        if self.cut_off.contains(app) {
            return Some("an operator has cut it off".to_owned());
        }
        if let Some(pattern) = tenant.denial(app) {
            return Some(format!(
                "it matches {pattern:?} on the deny list of tenant {name:?}"
            ));
        }
        // Joining a live app takes no new room.
        if self
            .apps
            .get(app)
            .is_some_and(|app| !app.remaining(now).is_zero())
        {
            return None;
        }
        let statuses = self.books.tenants(tenants);
        let status = statuses.iter().find(|status| status.name == name)?;
        if let Some(quota) = tenant
            .quota_bytes
            .filter(|quota| status.stored_bytes >= *quota)
        {
            return Some(format!(
                "tenant {name:?} has used up its quota of {}",
                ByteSize(quota)
            ));
        }
        let servers = || self.roster.taking_writes(labels, now);
        let full = servers().filter(|server| server.is_nearly_full()).count();
        let (up, needed) = (servers().count(), replicas.max(1) as usize);
        // Too few servers are no objection, since more may be about to report.
        (up >= needed && up - full < needed)
            .then(|| format!("the disks of {full} of {up} servers are nearly full"))
    }
}
