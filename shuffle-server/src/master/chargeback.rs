//! An ended app as a line of the chargeback log, and back.

use std::time::UNIX_EPOCH;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use faro_proto::wire::{Bounds, pb};
use prost::Message;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::diagnosis::{self, date};

/// How much of the log's end a master reads when it starts.
pub const READ_BACK_BYTES: u64 = 32 << 20;

/// Keeps a line to a few kilobytes, so that many apps can end at once and fit the log's queue.
const IN_THE_LOG: Bounds = Bounds {
    servers: 16,
    shuffles: 32,
    incidents: 16,
};

/// What a line of release 0.1.0 has too.
#[derive(Deserialize)]
struct Line {
    app: String,
    tenant: String,
    ending: String,
    first_seen: String,
    time: String,
    written_bytes: u64,
    read_bytes: u64,
    peak_stored_bytes: u64,
    stored_byte_seconds: f64,
    record: Option<String>,
}

/// With `is_read_back`, it includes the rest of the record, for masters alone.
pub fn line(mut record: pb::AppRecord, is_read_back: bool) -> Value {
    let used = record.consumption.clone().unwrap_or_default();
    let experience = record.experience.get_or_insert_default();
    experience.trim(IN_THE_LOG);
    let mut line = json!({
        "app": record.app,
        "tenant": record.tenant,
        "name": experience.name,
        "engine_id": experience.engine_id,
        "first_seen": date(used.first_seen_ms),
        "ending": record.ending,
        "written_bytes": used.written_bytes,
        "read_bytes": used.read_bytes,
        "peak_stored_bytes": used.peak_stored_bytes,
        "stored_byte_seconds": used.stored_byte_seconds as u64,
    });
    if is_read_back {
        line["record"] = BASE64_STANDARD.encode(record.encode_to_vec()).into();
    }
    line
}

/// `None` for a line that is cut, or tells of a gap.
pub fn parse(line: &[u8]) -> Option<pb::AppRecord> {
    let line: Line = serde_json::from_slice(line).ok()?;
    let decode = |text| pb::AppRecord::decode(&BASE64_STANDARD.decode(text).ok()?[..]).ok();
    if let Some(record) = line.record.and_then(decode) {
        return Some(record);
    }
    let unix_ms = |text| {
        let time = humantime::parse_rfc3339(text).ok()?;
        Some(time.duration_since(UNIX_EPOCH).ok()?.as_millis() as u64)
    };
    let consumption = pb::Consumption {
        first_seen_ms: unix_ms(&line.first_seen)?,
        written_bytes: line.written_bytes,
        read_bytes: line.read_bytes,
        peak_stored_bytes: line.peak_stored_bytes,
        stored_byte_seconds: line.stored_byte_seconds,
        ..Default::default()
    };
    Some(pb::AppRecord {
        ended_ms: unix_ms(&line.time)?,
        app: line.app,
        tenant: line.tenant,
        ending: line.ending,
        consumption: Some(consumption),
        verdict: vec![diagnosis::nothing_on_record()],
        ..Default::default()
    })
}
