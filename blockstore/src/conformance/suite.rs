//! Runs the two halves of the suite.

use std::sync::Arc;

use faro_host::Host;

use super::{files, service};
use crate::error::Error;
use crate::store::{StoreConfig, open_resources};

/// Checks each disk of `config` against the contract of [`Volume`](crate::Volume), and then runs a
/// store on them, with the smallest budget, through eviction, restart and removal.
///
/// The disks must be new, with 128 MiB of room. The error names the first thing that went wrong.
pub async fn run(mut config: StoreConfig) -> Result<(), Error> {
    config.memory_bytes = Some(32 << 20);
    let (disks, budget) = open_resources(&config, &Host::real(), Arc::default()).await?;
    for disk in disks.iter() {
        files::check(disk, &budget).await.map_err(|error| {
            let path = disk.path();
            Error::invalid(format!("volume {path:?} does not conform: {error}"))
        })?;
    }
    drop((disks, budget));
    service::check(config).await
}
