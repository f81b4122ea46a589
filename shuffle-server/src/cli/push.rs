//! `faro push`.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use faro_client::{
    Absence, AppId, Attempt, Buffering, Client, Codec, MapOutput, ShuffleHandle, ShuffleId,
    ShuffleOptions, StorageLevel, WriterOptions,
};
use faro_proto::TileSpec;
use faro_proto::wire::pb;
use futures::{StreamExt, TryStreamExt, stream};

use super::access::MastersArg;
use super::digest::Digest;
use super::manifest::Manifest;
use super::spark_files::MapFiles;
use crate::settings::values;

const FILES_AT_ONCE: usize = 4;

#[derive(Args)]
pub struct PushArgs {
    #[command(flatten)]
    masters: MastersArg,
    /// The app's id, which may be any text
    #[arg(long)]
    app: AppId,
    /// The shuffle's number
    #[arg(long, value_name = "N", value_parser = values::shuffle)]
    shuffle: ShuffleId,
    /// MEMORY_AND_DISK, DISK_ONLY or MEMORY_ONLY
    #[arg(long, default_value_t)]
    level: StorageLevel,
    /// How many servers hold each slice, 1 to 3
    #[arg(long, value_name = "N", default_value_t = 1)]
    replicas: u32,
    /// How long the app's data is kept
    #[arg(long, value_name = "TIME", value_parser = values::time, default_value = "1h")]
    ttl: Duration,
    /// Each map's shuffle_S_M_0.data, with its .index beside it or in the same blockmgr folder.
    /// M is the attempt id, and a file's place here is its map index
    #[arg(value_name = "FILE.data", required = true)]
    files: Vec<PathBuf>,
}

pub async fn run(args: PushArgs) -> Result<()> {
    TileSpec::new(args.level, args.replicas)?;
    let maps = check_files(&args.files)?;
    let client = args.masters.client()?;
    let pushed = push(&client, args, maps).await;
    client.flush_reports().await;
    pushed
}

async fn push(client: &Client, args: PushArgs, maps: Vec<MapFiles>) -> Result<()> {
    let cluster = client.cluster();
    let app = client.open_app(args.app.clone(), args.ttl).await?;
    let mut options = ShuffleOptions::new(maps.len() as u32, maps[0].sizes.len() as u32);
    (options.level, options.replicas) = (args.level, args.replicas);

    match Manifest::load(client, &args.app, args.shuffle).await? {
        Ok(manifest) => push_again(client, &manifest, &maps, &options).await?,
        Err(error) if error.absence() == Some(Absence::Lost) => bail!(
            "cannot tell whether shuffle {} of app {} exists already: {error}",
            args.shuffle,
            args.app
        ),
        Err(_) => {
            // An engine would wait for more servers; a person would rather be told.
            let anywhere = cluster.locate_in(&args.app, args.shuffle, pb::LocateRequest::default());
            let up = anywhere.await?.candidates.len();
            ensure!(
                up >= args.replicas as usize,
                "{} replicas need as many servers, and the cluster has {up} up",
                args.replicas
            );
            let handle = app.create_shuffle(args.shuffle, &options).await?;
            let uploads =
                (maps.iter().zip(0..)).map(|(files, map)| upload(client, &handle, files, map));
            let uploads = stream::iter(uploads).buffered(FILES_AT_ONCE);
            let (outputs, digests) = uploads.try_collect().await?;
            let manifest = Manifest {
                handle,
                outputs,
                digests,
            };
            manifest.store(client).await?;
        }
    }
    // The time to live counts from here.
    client.open_app(args.app, args.ttl).await?;
    Ok(())
}

/// Sends nothing unless all files are the same as before, and then only the maps that are lost.
async fn push_again(
    client: &Client,
    manifest: &Manifest,
    maps: &[MapFiles],
    options: &ShuffleOptions,
) -> Result<()> {
    let (handle, outputs) = (&manifest.handle, &manifest.outputs);
    let (shuffle, app) = (handle.shuffle(), handle.app());
    let exists = format!("shuffle {shuffle} of app {app} exists already");
    let attempts: Vec<_> = outputs.iter().map(MapOutput::attempt).collect();
    let same = (handle.partitions(), handle.level(), handle.replicas())
        == (options.partitions, options.level, options.replicas)
        && (attempts.iter().map(|attempt| attempt.id)).eq(maps.iter().map(|map| map.attempt_id));
    ensure!(same, "{exists}, with other files or settings");
    for (map, (files, output)) in maps.iter().zip(outputs).enumerate() {
        let pushed = match manifest.digests.get(map) {
            Some(digest) => *digest,
            None => (Digest::of_stored(client, handle, output).await)
                .with_context(|| format!("{exists}, and cannot be compared with the files"))?,
        };
        let path = files.data.display();
        let given = Digest::of_files(files).await;
        let given = given.with_context(|| format!("cannot read {path}"))?;
        ensure!(given == pushed, "{exists}, with other bytes than {path}");
    }
    let lost = client.missing(handle, &attempts).await?;
    for ((files, output), map) in maps.iter().zip(outputs).zip(0..) {
        if lost.binary_search(&output.attempt()).is_ok() {
            let (restored, _) = upload(client, handle, files, map).await?;
            ensure!(
                restored == *output,
                "{exists}, and its lost map {map} cannot be restored; remove it first"
            );
        }
    }
    Ok(())
}

fn check_files(paths: &[PathBuf]) -> Result<Vec<MapFiles>> {
    let maps = paths.iter().map(|path| MapFiles::check(path));
    let maps = maps.collect::<Result<Vec<_>>>()?;
    let describe = |map: &MapFiles| {
        let index = map.data.with_extension("index");
        format!("{} has {} partitions", index.display(), map.sizes.len())
    };
    let mut seen = HashMap::new();
    for map in &maps {
        if map.sizes.len() != maps[0].sizes.len() {
            bail!("{}, but {}", describe(map), describe(&maps[0]));
        }
        if let Some(other) = seen.insert(map.attempt_id, &map.data) {
            let (first, second) = (other.display(), map.data.display());
            bail!("{first} and {second} have the same attempt id");
        }
    }
    Ok(maps)
}

/// Returns the map's output, and the digest of what it sent.
async fn upload(
    client: &Client,
    handle: &ShuffleHandle,
    files: &MapFiles,
    map: u32,
) -> Result<(MapOutput, u64)> {
    let mut options = WriterOptions::default();
    (options.codec, options.buffering) = (Codec::None, Buffering::Ordered);
    let id = files.attempt_id;
    let mut writer = client.writer(handle, Attempt { map, id }, &options);
    let uploading = async {
        let mut digest = Digest::default();
        let send = async |partition, bytes: &[u8]| {
            digest.add(partition, bytes);
            Ok(writer.write(partition, bytes).await?)
        };
        files.read(send).await?;
        anyhow::Ok((writer.finish().await?, digest.finish()))
    };
    (uploading.await).with_context(|| format!("cannot push {}", files.data.display()))
}
