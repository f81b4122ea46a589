//! `faro apps` and `faro cut-off`.

use std::time::Duration;

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use clap::Args;
use faro_client::AppId;
use faro_proto::wire::pb;

use super::access::MastersArg;
use super::status::StatusArgs;
use super::table::{show, table};
use crate::http::view;

#[derive(Args)]
pub struct CutOffArgs {
    #[command(flatten)]
    masters: MastersArg,
    /// The app, by the id that `faro apps` shows
    app: AppId,
}

/// The largest first.
pub async fn list(args: StatusArgs) -> Result<()> {
    let mut apps = args.masters.connect()?.status().await?.apps;
    apps.sort_by_key(|app| std::cmp::Reverse(app.stored_bytes));
    let header = [
        "APP",
        "TENANT",
        "SHUFFLES",
        "STORED",
        "WRITTEN",
        "READ",
        "LEASE LEFT",
    ];
    let row = |app: &pb::AppStatus| {
        let lease = Duration::from_secs(app.lease_remaining_ms / 1000);
        [
            app.app.clone(),
            app.tenant.clone(),
            app.shuffles.len().to_string(),
            ByteSize(app.stored_bytes).to_string(),
            ByteSize(app.written_bytes).to_string(),
            ByteSize(app.read_bytes).to_string(),
            humantime::format_duration(lease).to_string(),
        ]
    };
    let json = serde_json::json!({"apps": Vec::from_iter(apps.iter().map(view::app))});
    show(args.json, json, table(header, apps.iter().map(row)))
}

pub async fn cut_off(CutOffArgs { masters, app }: CutOffArgs) -> Result<()> {
    let cluster = masters.connect()?;
    let known = cluster.status().await?.apps;
    let is_known = known.iter().any(|other| other.app == app.as_str());
    ensure!(is_known, "app {app} is unknown");
    let bearer = cluster.credentials.of_cluster();
    let calls = cluster.masters.all(|master| {
        let (mut master, app) = (master.client(&bearer), app.as_str().to_owned());
        async move { master.cut_off_app(pb::AppRef { app }).await }
    });
    Ok(calls.await.map(drop)?)
}
