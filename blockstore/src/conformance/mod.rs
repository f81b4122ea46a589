//! One suite for every [`Volume`](crate::Volume) and [`Memory`](crate::Memory).
//!
//! It cannot cut the power, so it cannot show that a sync makes anything durable.

mod files;
mod service;

use crate::engine::Core;
use crate::{Error, StoreConfig};

/// Checks each disk of `config` against the contract of [`Volume`](crate::Volume), and then runs a
/// store on them, with the smallest budget, through eviction, restart and removal.
///
/// The disks must be new, with 128 MiB of room. The error names the first thing that went wrong.
pub async fn run(mut config: StoreConfig) -> Result<(), Error> {
    config.memory_bytes = Some(32 << 20);
    let core = Core::new(&config, faro_host::Host::real()).await?;
    for disk in &core.disks {
        files::check(disk, &core.budget).await.map_err(|error| {
            Error::invalid(format!(
                "volume {:?} does not conform: {error}",
                disk.path()
            ))
        })?;
    }
    drop(core);
    service::check(config).await
}

/// Bytes that differ from those at any nearby offset or seed.
fn pattern(seed: u64, bytes: usize) -> Vec<u8> {
    let words = (0..).map(|word: u64| (seed << 32 | word).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    words.flat_map(u64::to_be_bytes).take(bytes).collect()
}
