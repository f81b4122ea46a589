//! Start-up, which is always recovery: rebuilds the catalog from the files.
//!
//! Nothing is written or deleted until every file has been looked at, so a directory in a newer
//! format is left as it was.

mod identity;
mod replay;
mod segments;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;

use faro_proto::ServerId;
use futures::future::try_join_all;

use crate::disk::Disk;
use crate::disk::names::{FileName, IDENTITY, Role};
use crate::engine::Core;
use crate::error::{Error, Result};
use crate::format::Flaw;
use crate::journal::{Journal, Mirror};
use crate::{audit, evict, merge, overflow};

/// The store's files on one disk, with their sizes.
struct Inventory {
    disk: Arc<Disk>,
    files: BTreeMap<FileName, u64>,
    identity_bytes: Option<u64>,
}

impl Inventory {
    async fn take(disk: Arc<Disk>) -> Result<Self> {
        let unusable = |error| Error::io(format!("read directory {:?}", disk.path()), &error);
        // A killed process may have renamed a file and not synced that. Nothing may be promised
        // on the strength of a name that a power cut would take back.
        disk.sync_names().await.map_err(unusable)?;
        disk.measure().await.map_err(unusable)?;
        let listed = disk.list().await.map_err(unusable)?;
        let ours = listed
            .iter()
            .filter_map(|(name, bytes)| Some((FileName::parse(name)?, *bytes)));
        let identity = listed.iter().find(|(name, _)| name == IDENTITY);
        Ok(Self {
            files: ours.collect(),
            identity_bytes: identity.map(|(_, bytes)| *bytes),
            disk,
        })
    }

    fn journals(&self) -> impl Iterator<Item = (FileName, u64)> {
        let files = self.files.iter().map(|(name, bytes)| (*name, *bytes));
        files.filter(|(name, _)| name.role == Role::Journal)
    }

    /// Tells damage, which recovery gets past, from a newer format, which stops it.
    fn screen<T>(&self, file: impl Display, parsed: Result<T, Flaw>) -> Result<Option<T>> {
        let path = self.disk.path().join(file.to_string());
        match parsed {
            Ok(value) => Ok(Some(value)),
            Err(flaw @ Flaw::Newer(_)) => {
                Err(Error::invalid(format!("cannot use {path:?}: {flaw}")))
            }
            Err(flaw) => {
                tracing::warn!(?path, %flaw, "a file is damaged");
                Ok(None)
            }
        }
    }
}

/// Fills the empty catalog, and starts the background tasks.
pub async fn recover(core: &Arc<Core>) -> Result<ServerId> {
    let inventories = try_join_all(core.disks.iter().cloned().map(Inventory::take)).await?;
    let identities = identity::read(&inventories).await?;
    let records = replay::newest(core, &inventories).await?;
    // The clock keeps ids rising even past those on a disk that is away for now.
    let now = core.host.unix_time().as_nanos() as u64;
    let ids = inventories
        .iter()
        .flat_map(|inventory| inventory.files.keys().map(|name| name.id));
    let highest_id = ids.fold(now, u64::max);
    core.catalog.lock().skip_past(highest_id);
    let logged = replay::apply(&mut core.catalog.lock(), &records)?;
    try_join_all(
        inventories
            .iter()
            .map(|inventory| segments::load(core, inventory)),
    )
    .await?;
    let server_id = identity::settle(&inventories, identities, &core.host).await?;

    for disk in &core.disks {
        core.spawn(
            disk.clone()
                .keep_up(core.probe_interval, core.signals.evictor.clone()),
        );
    }
    core.spawn(evict::run(core.clone()));
    if let Some(bucket) = &core.bucket {
        core.spawn(overflow::run(core.clone(), bucket.clone()));
    }
    replay::restore(core, logged).await?;
    let mirrors = inventories.iter().map(|inventory| {
        let files = inventory.journals().filter(|(name, _)| !name.damaged);
        Mirror::new(inventory.disk.clone(), files.collect())
    });
    core.spawn(Journal::new(core.clone(), mirrors.collect()).run());
    core.spawn(merge::run(core.clone()));
    for disk in core.disks.iter().filter(|disk| disk.as_dir().is_some()) {
        core.spawn(audit::run(core.clone(), disk.clone()));
    }
    core.change(|catalog| {
        for (app, _) in catalog.apps.leases() {
            catalog.trim_marks(&app);
        }
    });
    Ok(server_id)
}
