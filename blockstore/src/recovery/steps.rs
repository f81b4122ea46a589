//! The steps of a recovery, in the order in which the store takes them.

use std::sync::Arc;

use faro_host::Host;
use faro_proto::ServerId;
use futures::future::try_join_all;

use super::inventory::Inventory;
use super::replay::{FoundSlice, Journal};
use super::{identity, replay, segments};
use crate::catalog::SharedCatalog;
use crate::error::Result;
use crate::io::disk::Disks;
use crate::journal::Mirror;
use crate::segment::Caches;

pub struct Recovery {
    inventories: Vec<Inventory>,
    identities: Vec<Option<ServerId>>,
    /// The journal's newest copy.
    journal: Option<Journal>,
}

impl Recovery {
    /// Lists the disks, reads their ids and journals, and sets the catalog's clock past them all.
    pub async fn begin(disks: &Disks, catalog: &SharedCatalog, host: &Host) -> Result<Self> {
        let inventories = try_join_all(disks.iter().cloned().map(Inventory::take)).await?;
        let identities = identity::read(&inventories).await?;
        let journal = replay::newest(catalog, &inventories).await?;
        // Starting from the wall clock keeps ids rising even past those on a disk that is away.
        let now = host.unix_time().as_nanos() as u64;
        let names = inventories.iter().flat_map(|disk| disk.files.keys());
        let highest_id = names.map(|name| name.id).fold(now, u64::max);
        catalog.lock().skip_past(highest_id);
        Ok(Self {
            inventories,
            identities,
            journal,
        })
    }

    /// Fills the catalog with removals, leases and segments, and gives each disk the server's id.
    /// It returns the journal's slices, whose loading needs the evictor to be running.
    pub async fn load(
        &self,
        catalog: &SharedCatalog,
        caches: &Arc<Caches>,
        host: &Host,
    ) -> Result<(ServerId, Vec<FoundSlice<'_>>)> {
        let slices = match &self.journal {
            Some(journal) => replay::apply(&mut catalog.lock(), journal)?,
            None => Vec::new(),
        };
        let load = |inventory| segments::load(catalog, caches, inventory);
        try_join_all(self.inventories.iter().map(load)).await?;
        let server_id = identity::settle(&self.inventories, &self.identities, host).await?;
        Ok((server_id, slices))
    }

    /// Each disk's copy of the journal.
    pub fn mirrors(&self) -> Vec<Mirror> {
        let mirror =
            |found: &Inventory| Mirror::new(found.disk.clone(), found.journals().collect());
        self.inventories.iter().map(mirror).collect()
    }
}
