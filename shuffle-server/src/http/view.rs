//! A cluster's status as JSON, the same for the command line and the API. Scripts rely on it.

use std::collections::BTreeMap;

use faro_proto::ServerId;
use faro_proto::wire::pb;
use serde_json::{Value, json};

use crate::common::disks;
use crate::common::states::shown_state;
use crate::diagnosis::{date, drain_under_way, severity_name};

pub fn status(status: &pb::ClusterStatus) -> Value {
    json!({
        "version": status.version,
        "time": time(status.now_ms),
        "started": time(status.started_ms),
        "tenant_only": status.is_one_tenants,
        "findings": Vec::from_iter(status.findings.iter().map(cluster_finding)),
        "disk_usable_bytes": usable_bytes(&status.servers),
        "servers": Vec::from_iter(status.servers.iter().map(server)),
        "tenants": Vec::from_iter(status.tenants.iter().map(tenant)),
        "apps": Vec::from_iter(status.apps.iter().map(app)),
    })
}

/// The room on the sound disks of the servers that take writes.
fn usable_bytes(servers: &[pb::Description]) -> u64 {
    let is_up = |info: &pb::ServerInfo| info.state() == pb::ServerState::Up;
    let up = servers.iter().filter(|it| it.info.iter().any(is_up));
    let all = up.flat_map(|it| &it.usage).flat_map(|usage| &usage.disks);
    disks::room(all.filter(|disk| disk.state == "ok"))
}

/// Null for 0, which stands for no time.
pub fn time(unix_ms: u64) -> Value {
    (unix_ms != 0).then(|| date(unix_ms)).into()
}

pub fn server_ref(server: Option<&pb::ServerRef>) -> Value {
    let fields =
        |it: &pb::ServerRef| json!({"id": ServerId(it.id).to_string(), "address": it.address});
    server.map(fields).into()
}

pub fn finding(finding: &pb::Finding) -> Value {
    json!({
        "severity": severity_name(finding.severity()),
        "kind": finding.kind,
        "text": finding.text,
        "advice": finding.advice,
        "server": server_ref(finding.server.as_ref()),
        "since": time(finding.since_ms),
    })
}

fn cluster_finding(found: &pb::Finding) -> Value {
    let harm = |harm: &pb::Harm| json!({"id": harm.app, "shuffles": harm.shuffles});
    let mut fields = finding(found);
    fields["apps"] = found.apps.iter().map(harm).collect();
    fields
}

/// A server that did not answer shows zeros, with `answered` false.
fn server(server: &pb::Description) -> Value {
    let info = server.info.clone().unwrap_or_default();
    let usage = server.usage.clone().unwrap_or_default();
    json!({
        "id": ServerId(info.id()).to_string(),
        "address": info.reference().address,
        "state": shown_state(&info),
        "lasting_cordon": info.lasting_cordon,
        "version": info.version,
        "labels": info.labels,
        "answered": server.usage.is_some(),
        "incarnation": (server.incarnation != 0).then(|| format!("{:016x}", server.incarnation)),
        "drain": drain_under_way(server).map(drain),
        "tiles": usage.tiles,
        "data_connections": usage.connections,
        "memory_budget_bytes": usage.memory_budget_bytes,
        "memory_stored_bytes": usage.memory_stored_bytes,
        "memory_work_bytes": usage.memory_work_bytes,
        "disk_bytes": usage.disk_bytes,
        "segments": usage.segments,
        "put_bytes": usage.put_bytes,
        "evicted_bytes": usage.evicted_bytes,
        "memory_read_bytes": usage.memory_read_bytes,
        "disk_read_bytes": usage.disk_read_bytes,
        "lost_bytes": usage.lost_bytes,
        "copied_bytes": usage.copied_bytes,
        "damaged_blocks": usage.damaged_blocks,
        "healed_blocks": usage.healed_blocks,
        "disks": Vec::from_iter(usage.disks.iter().map(disk)),
        "object_store": usage.object_store.as_ref().map(object_store),
    })
}

fn drain(drain: &pb::DrainProgress) -> Value {
    json!({
        "tiles_done": drain.tiles_done,
        "tiles_total": drain.tiles_total,
        "obstacle": (!drain.obstacle.is_empty()).then_some(&drain.obstacle),
    })
}

fn object_store(store: &pb::ObjectStore) -> Value {
    json!({
        "url": store.url,
        "attached_bytes": store.attached_bytes,
        "uploaded_bytes": store.uploaded_bytes,
        "writes": store.writes,
        "reads": store.reads,
        "error": store.error,
    })
}

fn disk(disk: &pb::Disk) -> Value {
    json!({
        "path": disk.path,
        "state": disk.state,
        "io": disk.io,
        "free_bytes": disk.free_bytes,
        "used_bytes": disk.used_bytes,
        "usable_bytes": disks::usable_bytes(disk),
        "limit_bytes": disk.limit_bytes,
    })
}

fn tenant(tenant: &pb::TenantStatus) -> Value {
    json!({
        "name": tenant.name,
        "stored_bytes": tenant.stored_bytes,
        "quota_bytes": tenant.quota_bytes,
        "app_quota_bytes": tenant.app_quota_bytes,
    })
}

pub fn app(app: &pb::AppStatus) -> Value {
    let shuffles = BTreeMap::from_iter(&app.shuffles).into_iter();
    let shuffle = |(id, bytes)| json!({"id": id, "stored_bytes": bytes});
    json!({
        "id": app.app,
        "tenant": app.tenant,
        "lease_remaining_ms": app.lease_remaining_ms,
        "stored_bytes": app.stored_bytes,
        "written_bytes": app.written_bytes,
        "read_bytes": app.read_bytes,
        "shuffles": Vec::from_iter(shuffles.map(shuffle)),
    })
}
