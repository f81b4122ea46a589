//! An app's record as tables, which `faro app` and the engines' own pages show as they are.

use std::cmp::Reverse;

use bytesize::ByteSize;
use faro_proto::ServerId;
use faro_proto::wire::pb;

use super::timeline::timeline;
use super::waits::Waits;
use super::words::{duration, percent, severity_name, short_date, state};

/// Tables that would have no rows are left out.
pub fn tables(record: &pb::AppRecord) -> Vec<pb::Table> {
    let none = pb::Experience::default();
    let experience = record.experience.as_ref().unwrap_or(&none);
    let finding =
        |it: &pb::Finding| [severity_name(it.severity()), &it.text, &it.advice].map(String::from);
    let events = timeline(record).into_iter();
    let tables = [
        table(
            "Verdict",
            ["Severity", "Finding", "What to do"],
            record.verdict.iter().map(finding),
        ),
        table("App", ["", ""], facts(record, experience).into_iter()),
        shuffles(experience),
        servers(experience),
        table(
            "Timeline",
            ["Time (UTC)", "Event"],
            events.map(|it| [short_date(it.unix_ms), it.text]),
        ),
    ];
    Vec::from_iter(tables.into_iter().filter(|table| table.rows.len() > 1))
}

fn table<const N: usize>(
    title: &str,
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> pb::Table {
    let rows = [header.map(String::from)].into_iter().chain(rows);
    pb::Table {
        title: title.to_owned(),
        rows: rows
            .map(|cells| pb::Row {
                cells: cells.into(),
            })
            .collect(),
    }
}

fn size(bytes: u64) -> String {
    ByteSize(bytes).to_string()
}

fn facts(record: &pb::AppRecord, experience: &pb::Experience) -> Vec<[String; 2]> {
    let used = record.consumption.clone().unwrap_or_default();
    let date = |unix_ms| (unix_ms != 0).then(|| format!("{} UTC", short_date(unix_ms)));
    let (raw, compressed) = (experience.raw_bytes, experience.compressed_bytes);
    let output = (raw > 0).then(|| format!("{}, compressed to {}", size(raw), size(compressed)));
    let facts = [
        ("Id", record.app.clone()),
        ("Name", experience.name.clone()),
        ("Engine's id", experience.engine_id.clone()),
        ("Tenant", record.tenant.clone()),
        ("State", state(record).to_owned()),
        ("Started", date(used.first_seen_ms).unwrap_or_default()),
        ("Ended", date(record.ended_ms).unwrap_or_default()),
        ("Map output", output.unwrap_or_default()),
        ("Written to servers", size(used.written_bytes)),
        ("Read from servers", size(used.read_bytes)),
        (
            "Stored",
            format!(
                "{} now, and {} at most",
                size(record.stored_bytes),
                size(used.peak_stored_bytes)
            ),
        ),
    ];
    let known = facts.into_iter().filter(|(_, value)| !value.is_empty());
    known
        .map(|(name, value)| [name.to_owned(), value])
        .collect()
}

fn shuffles(experience: &pb::Experience) -> pb::Table {
    let row = |(id, shuffle): (&u32, &pb::ShuffleTally)| {
        let largest = shuffle.largest.iter().max_by_key(|(_, bytes)| **bytes);
        // Each map reports only its largest partitions. In a shuffle without skew those differ from
        // map to map, so their sums mean nothing.
        let largest = largest.filter(|(_, bytes)| **bytes > shuffle.planner_bytes / 20);
        let share = |(at, &bytes)| {
            format!(
                "{at}, with {}",
                percent(bytes as f64, shuffle.planner_bytes as f64)
            )
        };
        let number = |it: u32| {
            if it == 0 {
                "-".to_owned()
            } else {
                it.to_string()
            }
        };
        [
            id.to_string(),
            number(shuffle.maps),
            number(shuffle.partitions),
            size(shuffle.raw_bytes),
            size(shuffle.compressed_bytes),
            size(shuffle.fetched_bytes),
            largest.map_or("-".to_owned(), share),
        ]
    };
    let header = [
        "Shuffle",
        "Maps",
        "Partitions",
        "Output",
        "Compressed",
        "Fetched",
        "Largest partition",
    ];
    table("Shuffles", header, experience.shuffles.iter().map(row))
}

fn servers(experience: &pb::Experience) -> pb::Table {
    let mut servers = Vec::from_iter(&experience.servers);
    servers.sort_by_key(|(_, server)| Reverse(server.wait_us()));
    let row = |(&id, server): (&u64, &pb::ServerTally)| {
        let waits = Waits::of([server]);
        [
            ServerId(id).to_string(),
            server.address.clone(),
            size(server.writes.unwrap_or_default().bytes),
            size(server.reads.unwrap_or_default().bytes),
            duration(waits.space),
            duration(waits.upload),
            duration(waits.fetch),
        ]
    };
    let header = [
        "Server",
        "Address",
        "Sent",
        "Fetched",
        "Wait for space",
        "For uploads",
        "For fetches",
    ];
    table("Servers", header, servers.into_iter().map(row))
}
