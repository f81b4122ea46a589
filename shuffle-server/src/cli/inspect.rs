//! `faro inspect`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use clap::Args;
use faro_blockstore::{Condition, DamagedBlock, JournalReport, SegmentReport, inspect, verify};
use serde_json::{Value, json};

use super::table::{show, table};

#[derive(Args)]
pub struct InspectArgs {
    /// A folder that a server has as --dir. The server may be running
    dir: PathBuf,
    /// Also read every block, and name those that fail their checksums
    #[arg(long)]
    verify: bool,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

fn condition(condition: &Condition) -> Value {
    match condition {
        Condition::Flawed(flaw) => json!({"state": "flawed", "flaw": flaw}),
        other => json!({"state": other.to_string(), "flaw": null}),
    }
}

fn block_json(
    DamagedBlock {
        file, tile, key, ..
    }: &DamagedBlock,
) -> Value {
    json!({
        "file": file,
        "app": tile.app.as_str(),
        "shuffle": tile.shuffle.0,
        "group": tile.group,
        "range": tile.range,
        "partition": key.partition,
        "map": key.attempt.map,
        "attempt": key.attempt.id,
        "run": key.run,
    })
}

fn block_row(
    DamagedBlock {
        file, tile, key, ..
    }: &DamagedBlock,
) -> [String; 2] {
    let (partition, run, attempt) = (key.partition, key.run, key.attempt);
    let block = format!("partition {partition} in run {run} of {attempt}, in {tile}");
    [file.clone(), block]
}

pub fn run(args: &InspectArgs) -> Result<()> {
    let found = match args.verify {
        true => verify(&args.dir)?,
        false => inspect(&args.dir)?,
    };
    let server = found.server_id.map(|id| id.to_string());
    let segment = |segment: &SegmentReport| {
        let tile = segment.tile.as_ref();
        json!({
            "file": segment.file,
            "app": tile.map(|tile| tile.app.as_str()),
            "shuffle": tile.map(|tile| tile.shuffle.0),
            "group": tile.map(|tile| tile.group),
            "range": tile.map(|tile| tile.range),
            "level": segment.spec.map(|spec| spec.level.to_string()),
            "replicas": segment.spec.map(|spec| spec.replicas),
            "slices": segment.slices,
            "bytes": segment.bytes,
            "condition": condition(&segment.condition),
        })
    };
    let journal = |journal: &JournalReport| json!({"file": journal.file, "bytes": journal.bytes, "condition": condition(&journal.condition)});
    let json = json!({
        "server": server,
        "format_version": found.format_version,
        "identity": condition(&found.identity),
        "segments": Vec::from_iter(found.segments.iter().map(segment)),
        "journals": Vec::from_iter(found.journals.iter().map(journal)),
        "other_files": found.other_files,
        "damaged_blocks": args.verify.then(|| Vec::from_iter(found.damaged_blocks.iter().map(block_json))),
    });

    let identity = match (server, found.format_version) {
        (Some(server), Some(version)) => format!("server {server}, format version {version}"),
        _ => "the server's id".to_owned(),
    };
    let mut files = vec![("faro.id", identity, None, &found.identity)];
    files.extend(found.journals.iter().map(|journal| {
        (
            &*journal.file,
            "the journal".to_owned(),
            Some(journal.bytes),
            &journal.condition,
        )
    }));
    files.extend(found.segments.iter().map(|segment| {
        let tile = segment
            .tile
            .as_ref()
            .map_or("an unknown tile".to_owned(), ToString::to_string);
        let holds = format!("{} slices of {tile}", segment.slices);
        (
            &*segment.file,
            holds,
            Some(segment.bytes),
            &segment.condition,
        )
    }));
    let flawed = files
        .iter()
        .filter(|(.., condition)| matches!(condition, Condition::Flawed(_)))
        .count();
    let rows = files.into_iter().map(|(file, holds, bytes, condition)| {
        let size = bytes
            .map(|bytes| ByteSize(bytes).to_string())
            .unwrap_or_default();
        [file.to_owned(), size, holds, condition.to_string()]
    });
    let mut text = table(["FILE", "SIZE", "HOLDS", "CONDITION"], rows);
    if !found.damaged_blocks.is_empty() {
        let blocks = found.damaged_blocks.iter().map(block_row);
        text = format!("{text}\n{}", table(["FILE", "DAMAGED BLOCK"], blocks));
    }
    show(args.json, json, text)?;
    ensure!(
        flawed == 0,
        "{flawed} of the files in {} are flawed",
        args.dir.display()
    );
    Ok(())
}
