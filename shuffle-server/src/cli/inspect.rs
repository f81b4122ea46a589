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

fn block_json(block: &DamagedBlock) -> Value {
    let (file, tile, key) = (&block.file, &block.tile, block.key);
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

fn block_row(block: &DamagedBlock) -> [String; 2] {
    let (tile, key) = (&block.tile, block.key);
    let (partition, run, attempt) = (key.partition, key.run, key.attempt);
    let place = format!("partition {partition} in run {run} of {attempt}, in {tile}");
    [block.file.clone(), place]
}

fn segment_json(segment: &SegmentReport) -> Value {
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
}

pub fn run(args: &InspectArgs) -> Result<()> {
    let found = match args.verify {
        true => verify(&args.dir)?,
        false => inspect(&args.dir)?,
    };
    let server = found.server_id.map(|id| id.to_string());
    let journal = |journal: &JournalReport| json!({"file": journal.file, "bytes": journal.bytes, "condition": condition(&journal.condition)});
    let json = json!({
        "server": server,
        "format_version": found.format_version,
        "identity": condition(&found.identity),
        "segments": Vec::from_iter(found.segments.iter().map(segment_json)),
        "journals": Vec::from_iter(found.journals.iter().map(journal)),
        "other_files": found.other_files,
        "damaged_blocks": args.verify.then(|| Vec::from_iter(found.damaged_blocks.iter().map(block_json))),
    });

    let identity = match (server, found.format_version) {
        (Some(server), Some(version)) => format!("server {server}, format version {version}"),
        _ => "the server's id".to_owned(),
    };
    let (mut rows, mut flawed) = (Vec::new(), 0);
    let mut add = |file: &str, bytes: Option<u64>, holds: String, condition: &Condition| {
        let size = bytes.map_or(String::new(), |bytes| ByteSize(bytes).to_string());
        rows.push([file.to_owned(), size, holds, condition.to_string()]);
        flawed += usize::from(matches!(condition, Condition::Flawed(_)));
    };
    add("faro.id", None, identity, &found.identity);
    for journal in &found.journals {
        let (bytes, holds) = (Some(journal.bytes), "the journal".to_owned());
        add(&journal.file, bytes, holds, &journal.condition);
    }
    for segment in &found.segments {
        let holds = match &segment.tile {
            Some(tile) => format!("{} slices of {tile}", segment.slices),
            None => format!("{} slices of an unknown tile", segment.slices),
        };
        let bytes = Some(segment.bytes);
        add(&segment.file, bytes, holds, &segment.condition);
    }
    let mut text = table(["FILE", "SIZE", "HOLDS", "CONDITION"], rows.into_iter());
    if !found.damaged_blocks.is_empty() {
        let blocks = found.damaged_blocks.iter().map(block_row);
        text = format!("{text}\n{}", table(["FILE", "DAMAGED BLOCK"], blocks));
    }
    show(args.json, json, text)?;
    let dir = args.dir.display();
    ensure!(flawed == 0, "{flawed} of the files in {dir} are flawed");
    Ok(())
}
