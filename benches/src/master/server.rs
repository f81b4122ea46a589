//! A simulated server: it holds no bytes, and reports as a real one does.

use std::collections::BTreeSet;
use std::time::Duration;

use faro_proto::wire::pb;
use tokio::sync::watch;
use tokio::time::sleep;

use super::process::{LEASE_MS, Link};

const INTERVAL: Duration = Duration::from_secs(1);
const INTERVAL_AFTER_FAILURE: Duration = Duration::from_millis(250);

pub struct Server {
    link: Link,
    /// The report that starts from nothing.
    whole: pb::Report,
}

impl Server {
    pub fn new(link: Link, server: pb::ServerRef, tiles: Vec<pb::HeldTile>) -> Self {
        let domains = [("zone", server.id % 3), ("host", server.id)];
        let labels = domains.map(|(label, value)| (label.to_owned(), value.to_string()));
        let apps = tiles.iter().flat_map(|held| &held.tile);
        let apps: BTreeSet<_> = apps.map(|tile| &tile.app).collect();
        let held_app = |app: &String| pb::HeldApp {
            app: app.clone(),
            lease_ms: LEASE_MS,
            ..Default::default()
        };
        let whole = pb::Report {
            info: Some(pb::ServerInfo {
                server: Some(server),
                state: pb::ServerState::Up.into(),
                labels: labels.into(),
                ..Default::default()
            }),
            incarnation: rand::random(),
            apps: apps.into_iter().map(held_app).collect(),
            added: tiles,
            ..Default::default()
        };
        Self { link, whole }
    }

    /// Reports until it is dropped. `accepted` counts the whole reports that masters have taken.
    pub async fn run(mut self, accepted: watch::Sender<u32>) {
        let tiles = std::mem::take(&mut self.whole.added);
        let mut base = 0;
        sleep(INTERVAL.mul_f64(rand::random())).await;
        loop {
            let report = pb::Report {
                base,
                added: if base == 0 { tiles.clone() } else { Vec::new() },
                ..self.whole.clone()
            };
            let Ok(orders) = self.link.heartbeat(report).await else {
                sleep(INTERVAL_AFTER_FAILURE).await;
                continue;
            };
            if std::mem::replace(&mut base, orders.get_ref().receipt) == 0 {
                accepted.send_modify(|count| *count += 1);
            }
            if base != 0 {
                sleep(INTERVAL).await;
            }
        }
    }
}
