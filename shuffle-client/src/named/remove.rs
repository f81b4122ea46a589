//! Removes a named block, by leaving tombstones for each of its versions.
//!
//! A read trusts a version while fewer of its holders are silent than it has replicas. That is sound
//! only if a tombstone has as many replicas, so other servers stand in for the silent holders.

use faro_proto::wire::pb;
use futures::future::join_all;

use super::findings::{Findings, Version};
use super::name::Name;
use crate::retry::persist;
use crate::{Error, Result};

pub(crate) async fn remove(name: &Name<'_>) -> Result<()> {
    persist(name.context.config.retry_time(), || async {
        let findings = Findings::gather(name, true).await?;
        for version in &findings.versions {
            let servers = version.holders.len() + stand_ins(name, version, &findings).len();
            if let Some(cause) = &version.silent_holder
                && servers < version.spec.replicas.into()
            {
                let flaw = format!("too few servers can keep the removal of {name}: {cause}");
                return Err(Error::retry(flaw));
            }
        }
        remove_versions(name, findings.versions.iter().collect(), &findings).await?;
        findings.check_complete(name)
    })
    .await
}

pub(super) async fn remove_versions(
    name: &Name<'_>,
    versions: Vec<&Version>,
    findings: &Findings,
) -> Result<()> {
    let calls = name.context.servers();
    for version in versions {
        // The holders come last, so that a removal which fails half-way is found and tried again.
        for servers in [&stand_ins(name, version, findings), &version.holders] {
            let remove =
                |server| calls.remove_attempt(server, &version.tile, version.spec, version.attempt);
            for (server, removal) in servers
                .iter()
                .zip(join_all(servers.iter().map(remove)).await)
            {
                removal
                    .map_err(|failure| Error::retry(format!("{server}: {}", failure.message)))?;
            }
        }
    }
    Ok(())
}

/// As many other servers as the version lacks holders that answer, if there are so many.
fn stand_ins(name: &Name<'_>, version: &Version, findings: &Findings) -> Vec<pb::ServerRef> {
    let lacking = usize::from(version.spec.replicas).saturating_sub(version.holders.len());
    let others = findings.locations.writable().map(pb::ServerInfo::reference);
    let is_fit = |server: &pb::ServerRef| {
        !version.holders.contains(server) && !name.context.servers().is_suspect(server)
    };
    others.filter(is_fit).take(lacking).collect()
}
