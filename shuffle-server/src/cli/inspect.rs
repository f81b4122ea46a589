//! `faro inspect`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use clap::Args;
use faro_blockstore::{Condition, JournalReport, SegmentReport, inspect};
use serde_json::{Value, json};

use super::table::{show, table};

#[derive(Args)]
pub struct InspectArgs {
    /// A folder that a server has as --dir. The server may be running
    dir: PathBuf,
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

pub fn run(args: &InspectArgs) -> Result<()> {
    let found = inspect(&args.dir)?;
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
    show(
        args.json,
        json,
        table(["FILE", "SIZE", "HOLDS", "CONDITION"], rows),
    )?;
    ensure!(
        flawed == 0,
        "{flawed} of the files in {} are flawed",
        args.dir.display()
    );
    Ok(())
}
