//! The apps and their shuffles.

use std::time::Duration;

use anyhow::{Result, ensure};
use faro_proto::wire::pb;
use faro_proto::{StorageLevel, TileSpec};
use tokio::time::sleep;

use super::process::{LEASE_MS, Link};

pub const SHUFFLES_PER_APP: u32 = 10;
const RENEW_EVERY: Duration = Duration::from_secs(10);

fn app_id(app: u32) -> String {
    format!("application_1700000000000_{app:04}-5f3a9c1e")
}

/// Of a hundred shuffles, ninety are of Spark's default size, nine are large and one is huge.
pub fn request(number: u32) -> pb::PlanRequest {
    let (maps, partitions) = match number % 100 {
        0 => (200_000, 50_000),
        1..10 => (2000, 2000),
        _ => (200, 200),
    };
    pb::PlanRequest {
        app: app_id(number / SHUFFLES_PER_APP),
        shuffle: number % SHUFFLES_PER_APP,
        maps,
        partitions,
        replicas: 1,
        ..Default::default()
    }
}

/// Each tile of a shuffle with the id of its first choice, by group and range.
pub async fn place(link: &mut Link, number: u32) -> Result<Vec<(u64, pb::HeldTile)>> {
    let request = request(number);
    let plan = link.plan_shuffle(request.clone()).await?.into_inner();
    let spec = TileSpec::new(StorageLevel::default(), request.replicas)?;
    let per_tile = plan.choices.len() / (plan.groups * plan.ranges) as usize;
    let tiles = plan.choices.chunks(per_tile).zip(0..).map(|(choices, at)| {
        let tile = pb::Tile {
            app: request.app.clone(),
            shuffle: request.shuffle,
            group: at / plan.ranges,
            range: at % plan.ranges,
        };
        let held = pb::HeldTile {
            tile: Some(tile),
            spec: Some(spec.into()),
        };
        (plan.servers[choices[0] as usize].id, held)
    });
    Ok(tiles.collect())
}

/// Fails unless the master knows each of the shuffle's tiles to be on the server given for it.
pub async fn check_holders(link: &mut Link, number: u32, holders: &[u64]) -> Result<()> {
    let pb::PlanRequest { app, shuffle, .. } = request(number);
    let request = pb::LocateRequest {
        app,
        shuffle,
        ..Default::default()
    };
    let tiles = link.locate(request).await?.into_inner().tiles;
    let known = tiles.iter().map(|tile| &tile.holders[..]);
    ensure!(
        known.eq(holders.chunks(1)),
        "the master has wrong holders for shuffle {number}"
    );
    Ok(())
}

/// Renews an app's lease until it is dropped.
pub async fn keep_alive(mut link: Link, app: u32) {
    let renewal = pb::Renewal {
        app: app_id(app),
        lease_ms: LEASE_MS,
        ..Default::default()
    };
    sleep(RENEW_EVERY.mul_f64(rand::random())).await;
    loop {
        // It fails while the master restarts.
        let _ = link.renew_app(renewal.clone()).await;
        sleep(RENEW_EVERY).await;
    }
}
