//! `faro status`.

use anyhow::Result;
use bytesize::ByteSize;
use clap::Args;
use faro_proto::ServerId;
use faro_proto::wire::pb;

use super::access::MastersArg;
use super::table::{show, table};
use crate::common::states::state_name;
use crate::http::view;

#[derive(Args)]
pub struct StatusArgs {
    #[command(flatten)]
    pub masters: MastersArg,
    /// Print JSON instead of tables
    #[arg(long)]
    pub json: bool,
}

pub async fn run(args: StatusArgs) -> Result<()> {
    let status = args.masters.connect()?.status().await?;
    let header = [
        "SERVER", "ADDRESS", "STATE", "TILES", "MEMORY", "ON DISK", "DISKS",
    ];
    let servers = table(header, status.servers.iter().map(server_row));
    let header = ["TENANT", "APPS", "STORED", "QUOTA"];
    let tenants = status
        .tenants
        .iter()
        .map(|tenant| tenant_row(tenant, &status.apps));
    let text = format!("{servers}\n{}", table(header, tenants));
    show(args.json, view::status(&status), text)
}

fn server_row(server: &pb::Description) -> [String; 7] {
    let info = server.info.clone().unwrap_or_default();
    let [tiles, memory, disk, disks] = match &server.usage {
        Some(usage) => [
            usage.tiles.to_string(),
            format!(
                "{} of {}",
                ByteSize(usage.memory_stored_bytes + usage.memory_work_bytes),
                ByteSize(usage.memory_budget_bytes)
            ),
            ByteSize(usage.disk_bytes).to_string(),
            usage
                .disks
                .iter()
                .map(|disk| disk.state.as_str())
                .collect::<Vec<_>>()
                .join(", "),
        ],
        None => ["-"; 4].map(String::from),
    };
    [
        ServerId(info.id()).to_string(),
        info.reference().address,
        state_name(info.state()).to_owned(),
        tiles,
        memory,
        disk,
        disks,
    ]
}

fn tenant_row(tenant: &pb::TenantStatus, apps: &[pb::AppStatus]) -> [String; 4] {
    let own = apps.iter().filter(|app| app.tenant == tenant.name);
    let quota = tenant.quota_bytes.map(|bytes| ByteSize(bytes).to_string());
    [
        tenant.name.clone(),
        own.count().to_string(),
        ByteSize(tenant.stored_bytes).to_string(),
        quota.unwrap_or_else(|| "-".to_owned()),
    ]
}
