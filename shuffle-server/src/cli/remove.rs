//! `faro remove`.

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use faro_client::{Absence, AppId, Attempt, ShuffleId};
use faro_net::Cluster;
use faro_proto::TileId;
use faro_proto::wire::pb;

use super::access::MastersArg;
use super::manifest::{self, Manifest};
use crate::settings::values;

#[derive(Args)]
pub struct RemoveArgs {
    #[command(flatten)]
    masters: MastersArg,
    /// The app's id
    #[arg(long)]
    app: AppId,
    /// Only this shuffle. Its attempt ids cannot be used in it again
    #[arg(long, value_name = "N", value_parser = values::shuffle)]
    shuffle: Option<ShuffleId>,
}

/// Removing what was removed before succeeds; removing what was never there does not.
pub async fn run(args: RemoveArgs) -> Result<()> {
    let (client, app, shuffle) = (args.masters.client()?, args.app, args.shuffle);
    let cluster = client.cluster();
    let locations = locate(cluster, &app, shuffle.unwrap_or(ShuffleId::NAMED_BLOCKS)).await?;
    let is_known = locations.lease_ms > 0 || locations.app_removed;
    ensure!(is_known, "app {app} is unknown");
    let Some(shuffle) = shuffle else {
        return Ok(cluster.remove_app(&app).await?);
    };

    let pushed = match Manifest::load(&client, &app, shuffle).await {
        // The manifest's name may have come to have two contents, which makes it unreadable. Only a
        // removal ends that, so the removal goes on without it.
        Err(error) => Err(error.downcast::<faro_client::Error>()?),
        Ok(pushed) => pushed,
    };
    let outputs = pushed.iter().flat_map(|manifest| &manifest.outputs);
    let mut mark = outputs.map(|output| output.attempt().id).max();
    for location in &locations.tiles {
        let tile = TileId {
            app: app.clone(),
            shuffle,
            group: location.group,
            range: location.range,
        };
        for holder in locations.holders(&tile).map(pb::ServerInfo::reference) {
            let first = Attempt::default();
            match cluster.servers.list(&holder, &tile, first, u32::MAX).await {
                Ok(held) => {
                    let ids = held.slices.iter().map(|slice| slice.name.attempt.id);
                    mark = mark.max(ids.max());
                }
                // Heartbeats bring it the removal when it is back.
                Err(_) if pushed.is_ok() => {}
                Err(failure) => bail!(
                    "{holder} holds a part of shuffle {shuffle}, and does not answer: {}",
                    failure.message
                ),
            }
        }
    }
    match mark {
        Some(mark) => cluster.remove_shuffle(&app, shuffle, mark).await?,
        None if pushed.is_err_and(|error| error.absence() == Some(Absence::Removed)) => {
            return Ok(());
        }
        None => bail!("shuffle {shuffle} of app {app} is unknown"),
    }
    let name = manifest::name(shuffle);
    client
        .remove_named_block(&app, &name)
        .await
        .with_context(|| {
            format!(
                "shuffle {shuffle} is removed, but its list of attempts is not, so run this again"
            )
        })
}

/// All of a shuffle's tiles, once a master has asked the live servers.
pub async fn locate(cluster: &Cluster, app: &AppId, shuffle: ShuffleId) -> Result<pb::Locations> {
    let request = pb::LocateRequest {
        confirm: true,
        ..Default::default()
    };
    Ok(cluster.locate_in(app, shuffle, request).await?)
}
