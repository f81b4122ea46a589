//! Removes a named block, by leaving tombstones for each of its versions.

use faro_proto::wire::pb;
use futures::future::join_all;

use super::findings::{Findings, Version};
use super::name::Name;
use crate::retry::persist;
use crate::{Error, Result};

pub(crate) async fn remove(name: &Name<'_>) -> Result<()> {
    persist(name.context.config.retry_time(), || async {
        let findings = Findings::gather(name, true).await?;
        let versions = findings.versions.iter().collect();
        remove_versions(name, versions, &findings).await?;
        findings.check_complete(name)
    })
    .await
}

/// Leaves a tombstone on each version's holders. If some are silent, other servers take their
/// place, so that a tombstone has as many replicas as its version.
pub(super) async fn remove_versions(
    name: &Name<'_>,
    versions: Vec<&Version>,
    findings: &Findings,
) -> Result<()> {
    let (calls, locations) = (name.context.servers(), &findings.locations);
    for version in versions {
        let mut servers = version.holders.clone();
        let lacking = usize::from(version.spec.replicas).saturating_sub(servers.len());
        let others = locations.writable().map(pb::ServerInfo::reference);
        let others =
            others.filter(|server| !version.holders.contains(server) && !calls.is_suspect(server));
        servers.extend(others.take(lacking));
        let remove =
            |server| calls.remove_attempt(server, &version.tile, version.spec, version.attempt);
        let removals = servers.iter().map(remove);
        for (server, removal) in servers.iter().zip(join_all(removals).await) {
            removal.map_err(|failure| Error::retry(format!("{server}: {}", failure.message)))?;
        }
    }
    Ok(())
}
