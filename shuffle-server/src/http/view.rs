//! A cluster's status as JSON, the same for the command line and the API. Scripts rely on it.

use std::collections::BTreeMap;

use faro_proto::ServerId;
use faro_proto::wire::pb;
use serde_json::{Value, json};

use crate::common::states::shown_state;

pub fn status(status: &pb::ClusterStatus) -> Value {
    json!({
        "version": status.version,
        "servers": Vec::from_iter(status.servers.iter().map(server)),
        "tenants": Vec::from_iter(status.tenants.iter().map(tenant)),
        "apps": Vec::from_iter(status.apps.iter().map(app)),
    })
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
