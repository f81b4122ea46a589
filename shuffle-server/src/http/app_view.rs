//! Apps' records as JSON, the same for the command line and the API. Scripts rely on it.

use faro_proto::ServerId;
use faro_proto::wire::pb;
use serde_json::{Value, json};

use super::view::{finding, server_ref, time};
use crate::diagnosis::{Waits, state, timeline};

pub fn list(records: &[pb::AppRecord]) -> Value {
    json!({"apps": Vec::from_iter(records.iter().map(summary))})
}

/// The first record in full, and the others as its `other_runs`.
pub fn first(records: &[pb::AppRecord]) -> Value {
    let Some((record, others)) = records.split_first() else {
        return Value::Null;
    };
    let experience = record.experience.clone().unwrap_or_default();
    let events = timeline(record).into_iter().map(|event| {
        json!({
            "time": time(event.unix_ms),
            "kind": event.kind,
            "text": event.text,
            "server": server_ref(event.incident.and_then(|it| it.server.as_ref())),
            "shuffle": event.incident.and_then(|it| it.shuffle),
            "count": event.incident.map(|it| it.count),
        })
    });
    let mut fields = summary(record);
    fields["timeline"] = events.collect();
    fields["shuffles"] = experience.shuffles.iter().map(shuffle).collect();
    fields["servers"] = experience.servers.iter().map(server).collect();
    fields["other_runs"] = others.iter().map(summary).collect();
    fields
}

fn summary(record: &pb::AppRecord) -> Value {
    let used = record.consumption.clone().unwrap_or_default();
    let none = pb::Experience::default();
    let experience = record.experience.as_ref().unwrap_or(&none);
    json!({
        "id": record.app,
        "name": experience.name,
        "engine_id": experience.engine_id,
        "tenant": record.tenant,
        "state": state(record),
        "started": time(used.first_seen_ms),
        "ended": time(record.ended_ms),
        "stored_bytes": record.stored_bytes,
        "peak_stored_bytes": used.peak_stored_bytes,
        "written_bytes": used.written_bytes,
        "read_bytes": used.read_bytes,
        "raw_bytes": experience.raw_bytes,
        "compressed_bytes": experience.compressed_bytes,
        "fetched_bytes": experience.fetched_bytes,
        "task_ms": experience.task_ms,
        "shuffle_ms": experience.shuffle_ms,
        "verdict": Vec::from_iter(record.verdict.iter().map(finding)),
    })
}

fn shuffle((id, shuffle): (&u32, &pb::ShuffleTally)) -> Value {
    let is_planned = shuffle.partitions > 0;
    json!({
        "id": id,
        "created": time(shuffle.created_ms),
        "maps": is_planned.then_some(shuffle.maps),
        "partitions": is_planned.then_some(shuffle.partitions),
        "raw_bytes": shuffle.raw_bytes,
        "compressed_bytes": shuffle.compressed_bytes,
        "fetched_bytes": shuffle.fetched_bytes,
        "held": shuffle.is_held,
    })
}

fn server((&id, server): (&u64, &pb::ServerTally)) -> Value {
    let waits = Waits::of([server]);
    let millis = |seconds: f64| (seconds * 1000.0) as u64;
    json!({
        "id": ServerId(id).to_string(),
        "address": server.address,
        "sent_bytes": server.writes.unwrap_or_default().bytes,
        "fetched_bytes": server.reads.unwrap_or_default().bytes,
        "space_wait_ms": millis(waits.space),
        "upload_wait_ms": millis(waits.upload),
        "fetch_wait_ms": millis(waits.fetch),
    })
}
