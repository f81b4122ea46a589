//! `faro fetch`.

use std::io::{BufWriter, Write};
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use faro_client::{Absence, AppId, ReadRequest, ShuffleId};

use super::access::MastersArg;
use super::manifest::Manifest;
use super::remove;
use crate::settings::values;

#[derive(Args)]
pub struct FetchArgs {
    #[command(flatten)]
    masters: MastersArg,
    /// The app's id
    #[arg(long)]
    app: AppId,
    /// The shuffle's number
    #[arg(long, value_name = "N", value_parser = values::shuffle)]
    shuffle: ShuffleId,
    /// The partition's number
    #[arg(long, value_name = "P")]
    partition: u32,
    /// Only these map indexes; TO is excluded
    #[arg(long, value_name = "FROM..TO", value_parser = values::range)]
    maps: Option<Range<u32>>,
}

pub async fn run(
    FetchArgs {
        masters,
        app,
        shuffle,
        partition,
        maps,
    }: FetchArgs,
) -> Result<()> {
    let client = masters.client()?;
    let Manifest {
        handle, outputs, ..
    } = match Manifest::load(&client, &app, shuffle).await? {
        Ok(manifest) => manifest,
        Err(error) if error.absence() == Some(Absence::Removed) => {
            bail!("shuffle {shuffle} of app {app} was removed")
        }
        Err(error) if error.absence() == Some(Absence::Unknown) => {
            let held = remove::locate(client.cluster(), &app, shuffle).await?;
            ensure!(
                held.tiles.is_empty(),
                "shuffle {shuffle} of app {app} has no list of attempts: that is lost, or no `faro push` finished"
            );
            bail!("shuffle {shuffle} of app {app} is unknown");
        }
        Err(error) => {
            return Err(error)
                .with_context(|| format!("cannot read shuffle {shuffle} of app {app}"));
        }
    };
    let (partitions, pushed) = (handle.partitions(), outputs.len());
    ensure!(
        partition < partitions,
        "partition {partition} is unknown: shuffle {shuffle} has {partitions} partitions"
    );
    let maps = maps.unwrap_or(0..u32::MAX);
    ensure!(
        maps.start as usize <= pushed,
        "map {} is unknown: shuffle {shuffle} has {pushed} maps",
        maps.start
    );

    let mut request = ReadRequest::new(partition..partition + 1);
    request.in_order();
    for output in outputs
        .iter()
        .filter(|output| maps.contains(&output.attempt().map))
    {
        request.expect_output(output);
    }
    let mut reader = client.reader(&handle, request)?;
    // This is the main thread, so blocking on a slow pipe holds up no fetch.
    let mut out = BufWriter::with_capacity(
        1 << 16,
        std::fs::File::from(rustix::io::dup(std::io::stdout())?),
    );
    while let Some(block) = reader.next_block().await? {
        out.write_all(&block.decode()?)
            .context("cannot write to standard output")?;
    }
    out.flush().context("cannot write to standard output")
}
