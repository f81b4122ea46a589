//! A simulated cluster, an app and a shuffle: what the scenarios start from.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

pub use faro_chaos::{
    Flow, HOUR, Job, KIB, MIB, ONE_LARGE_MAP, SMALL, Size, assert_refused, outlast, wait_until,
    within_deadline,
};
pub use faro_client::*;
pub use faro_sim::Setup;
use faro_sim::{Engine, Machine, Node, simulate};

pub use crate::cluster::Cluster;

const DEFAULT_SEEDS: Range<u64> = 0..3;

/// Runs `script` under a few seeds, or under those in `FARO_SEEDS`, and fails with the story.
#[track_caller]
pub fn scenario(script: impl AsyncFn() + Sync) {
    let seeds = std::env::var("FARO_SEEDS").map_or(DEFAULT_SEEDS, |text| {
        let number = |text: &str| text.parse().expect("FARO_SEEDS is N or FROM..TO");
        let (from, to) = text.split_once("..").unzip();
        let first = number(from.unwrap_or(&text));
        first..to.map_or(first + 1, number)
    });
    for seed in seeds {
        if let Err(story) = simulate(seed, false, || script()).result {
            panic!("FARO_SEEDS={seed}\n{story}");
        }
    }
}

pub struct Scene {
    pub cluster: Cluster,
    /// Where the client runs.
    pub machine: Machine,
    pub client: Client,
    pub app: App,
    last_shuffle: Cell<u32>,
}

impl Scene {
    pub async fn new(setup: Setup) -> Self {
        Self::with(setup, HOUR, |_| ()).await
    }

    pub async fn with(
        setup: Setup,
        lease: Duration,
        configure: impl FnOnce(&mut ClientConfig),
    ) -> Self {
        Self::on(Cluster::start(setup).await, lease, configure).await
    }

    pub async fn on(
        cluster: Cluster,
        lease: Duration,
        configure: impl FnOnce(&mut ClientConfig),
    ) -> Self {
        let Engine {
            machine, client, ..
        } = cluster.engine(configure);
        let id = "../any text/\u{1f9ed}".parse().unwrap();
        let app = client.open_app(id, lease).await.unwrap();
        Self {
            cluster,
            machine,
            client,
            app,
            last_shuffle: Cell::new(0),
        }
    }

    /// Goes on as another app, and returns the one before.
    pub async fn switch_to(&mut self, id: &str) -> App {
        let app = self.client.open_app(id.parse().unwrap(), HOUR).await;
        std::mem::replace(&mut self.app, app.unwrap())
    }

    /// A shuffle with nothing written yet.
    pub async fn plan(&self, size: Size, level: StorageLevel, replicas: u32) -> Job {
        let shuffle = ShuffleId(self.last_shuffle.replace(self.last_shuffle.get() + 1));
        Job::plan(&self.client, &self.app, shuffle, size, level, replicas).await
    }

    pub async fn planned(&self, size: Size, replicas: u32) -> Job {
        self.plan(size, StorageLevel::MemoryAndDisk, replicas).await
    }

    pub async fn written(&self, size: Size, replicas: u32) -> Job {
        self.planned(size, replicas).await.write_all().await
    }

    /// The servers that the plan names for `map`, best first, as places in the cluster.
    pub fn choices(&self, job: &Job, map: u32) -> Vec<usize> {
        job.choices(map, &self.cluster.ids())
    }

    pub fn server(&self, server: usize) -> Rc<Node> {
        self.cluster.server(server)
    }

    /// Every scenario ends by showing that nothing is left behind.
    pub async fn finish(self) {
        wait_until("the app is removed", async || {
            self.app.remove().await.is_ok()
        })
        .await;
        wait_until("the client holds no memory", async || {
            self.client.memory_in_use() == 0
        })
        .await;
        self.cluster.assert_idle().await;
    }
}
