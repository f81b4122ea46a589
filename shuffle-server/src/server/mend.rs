//! Compares one tile among all its holders, and copies what is lacking.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Result, bail};
use faro_blockstore::ErrorKind;
use faro_client::internal::{Inventory, OutgoingSlice};
use faro_proto::wire::pb::{self, ServerState, failure::Code};
use faro_proto::{Attempt, SliceName, TileId, TileSpec};
use futures::future::join_all;
use tokio::time::sleep;

use super::Server;
use super::copy::batches;
use crate::placement::{Site, spread};
use crate::states::{is_leaving, is_written_off};

const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// This server's copies count.
    Repair { bytes_per_second: u64 },
    /// They do not, because it is leaving.
    Drain,
}

/// How many slices were copied, and how many needed it but are lost or damaged here.
#[derive(Debug, Default)]
pub struct Mended {
    pub copied: usize,
    pub unreadable: usize,
}

/// The servers whose copies count, with what each holds, and the servers that may take more.
struct Others {
    holders: Vec<(Site, HashSet<SliceName>)>,
    removed: HashSet<Attempt>,
    /// Holders come first, so that a tile stays on few servers.
    targets: Vec<Site>,
}

impl Others {
    fn holding(&self, slice: SliceName) -> Vec<&Site> {
        self.holders
            .iter()
            .filter(|(_, slices)| slices.contains(&slice))
            .map(|(site, _)| site)
            .collect()
    }
}

impl Server {
    /// Gives each of this server's slices of `tile` its replicas.
    pub(super) async fn mend(
        &self,
        tile: &TileId,
        spec: TileSpec,
        purpose: Purpose,
    ) -> Result<Mended> {
        let mine = match self.inventory(tile, Attempt::default(), u32::MAX).await {
            Err(error) if error.kind() == ErrorKind::Unknown => return Ok(Mended::default()),
            mine => mine?,
        };
        let mut others = self.others(tile, spec, &mine, purpose).await?;
        let replicas = usize::from(spec.replicas);
        let mut lacking = mine.slices;
        lacking.retain(|slice| {
            others.holding(slice.name).len() < replicas
                && !others.removed.contains(&slice.name.attempt)
        });
        if !lacking.is_empty() && others.targets.is_empty() {
            bail!("no other server takes writes");
        }
        let mut copied = 0;
        for batch in batches(&lacking) {
            for slice in self.read_back(tile, spec, batch).await? {
                self.replicate(&slice, &mut others).await?;
                copied += 1;
                if let Purpose::Repair { bytes_per_second } = purpose {
                    sleep(Duration::from_secs_f64(
                        f64::from(slice.info.bytes) / bytes_per_second as f64,
                    ))
                    .await;
                }
            }
        }
        let unreadable = lacking.len() - copied;
        Ok(Mended { copied, unreadable })
    }

    async fn others(
        &self,
        tile: &TileId,
        spec: TileSpec,
        mine: &Inventory,
        purpose: Purpose,
    ) -> Result<Others> {
        let request = pb::LocateRequest {
            group: Some(tile.group),
            confirm: true,
            skip_object_store: true,
            ..Default::default()
        };
        let locations = self
            .cluster
            .locate_in(&tile.app, tile.shuffle, request)
            .await?;
        let is_other = |info: &&pb::ServerInfo| info.id() != self.id();
        let staying = |info: &&pb::ServerInfo| !is_leaving(info) && !is_written_off(info);
        let infos: Vec<_> = locations
            .holders(tile)
            .filter(is_other)
            .filter(staying)
            .collect();
        let lists = infos.iter().map(|info| async {
            self.cluster
                .list(&info.reference(), tile, Attempt::default(), u32::MAX)
                .await
        });

        let names =
            |inventory: &Inventory| inventory.slices.iter().map(|slice| slice.name).collect();
        let mut others = Others {
            holders: Vec::new(),
            removed: mine.removed.iter().copied().collect(),
            targets: Vec::new(),
        };
        for (info, list) in infos.iter().zip(join_all(lists).await) {
            let inventory = match list {
                Ok(inventory) => inventory,
                Err(_) if purpose == Purpose::Drain => continue,
                // It may be back in a moment, with all that it had.
                Err(failure) => bail!("{}: {}", info.reference(), failure.message),
            };
            // A copy that raced with the removal of a named block must not outlive it.
            for slice in inventory
                .slices
                .iter()
                .filter(|slice| mine.removed.contains(&slice.name.attempt))
            {
                if let Err(failure) = self
                    .cluster
                    .remove_attempt(&info.reference(), tile, spec, slice.name.attempt)
                    .await
                {
                    bail!("{}: {}", info.reference(), failure.message);
                }
            }
            others.removed.extend(&inventory.removed);
            others.holders.push((Site::new(info), names(&inventory)));
            others
                .targets
                .extend((info.state() == ServerState::Up).then(|| Site::new(info)));
        }
        others
            .targets
            .extend(locations.writable().filter(is_other).map(Site::new));
        if purpose != Purpose::Drain {
            others
                .holders
                .push((Site::new(&self.info(&self.store.stats())), names(mine)));
        }
        Ok(others)
    }

    /// Sends a slice to the best targets until it has its replicas. One that fails is not tried again.
    async fn replicate(&self, slice: &OutgoingSlice, others: &mut Others) -> Result<()> {
        let mut last_failure = String::new();
        loop {
            let mut chosen = others.holding(slice.info.name);
            let copies = chosen.len();
            if copies >= slice.spec.replicas.into() {
                return Ok(());
            }
            spread(&mut chosen, others.targets.iter(), copies + 1);
            let Some(target) = chosen.get(copies).map(|&site| site.clone()) else {
                bail!(
                    "too few servers take writes to keep {} replicas{last_failure}",
                    slice.spec.replicas
                );
            };
            match self.cluster.push(&target.server, slice, PATIENCE).await {
                Ok(_) => {
                    self.note_copied(slice.info.bytes.into());
                    match others
                        .holders
                        .iter_mut()
                        .find(|(site, _)| site.server.id == target.server.id)
                    {
                        Some((_, slices)) => drop(slices.insert(slice.info.name)),
                        None => others
                            .holders
                            .push((target, HashSet::from([slice.info.name]))),
                    }
                }
                Err(failure) if failure.code() == Code::Removed => bail!("it is being removed"),
                Err(failure) => {
                    last_failure = format!(" ({}: {})", target.server, failure.message);
                    others
                        .targets
                        .retain(|site| site.server.id != target.server.id);
                }
            }
        }
    }
}
