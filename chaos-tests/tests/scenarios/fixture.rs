//! A cluster, an app and a shuffle: what most scenarios start from.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

pub use faro_chaos::*;
pub use faro_client::*;
use faro_net::OutgoingSlice;
use faro_proto::wire::pb::ServerRef;
use faro_proto::{SliceInfo, SliceName, TileSpec};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

pub const FARO: &str = env!("CARGO_BIN_EXE_faro-under-test");

pub struct Scene {
    pub cluster: Cluster,
    pub client: Client,
    pub app: App,
    last_shuffle: AtomicU32,
}

impl Scene {
    pub async fn new(shape: Shape) -> Self {
        Self::with(shape, HOUR, |_| ()).await
    }

    pub async fn with(
        shape: Shape,
        lease: Duration,
        configure: impl FnOnce(&mut ClientConfig),
    ) -> Self {
        Self::on(Cluster::start(FARO, shape).await, lease, configure).await
    }

    pub async fn on(
        cluster: Cluster,
        lease: Duration,
        configure: impl FnOnce(&mut ClientConfig),
    ) -> Self {
        Self::named(cluster, "../any text/\u{1f9ed}", lease, configure).await
    }

    pub async fn named(
        cluster: Cluster,
        id: &str,
        lease: Duration,
        configure: impl FnOnce(&mut ClientConfig),
    ) -> Self {
        let mut config = cluster.config();
        configure(&mut config);
        let client = Client::new(config).unwrap();
        let app = client.open_app(id.parse().unwrap(), lease).await.unwrap();
        Self {
            cluster,
            client,
            app,
            last_shuffle: AtomicU32::new(0),
        }
    }

    /// Goes on as another app, and returns the one before.
    pub async fn switch_to(&mut self, id: &str) -> App {
        let app = self.client.open_app(id.parse().unwrap(), HOUR).await;
        std::mem::replace(&mut self.app, app.unwrap())
    }

    /// A shuffle with nothing written yet.
    pub async fn plan(&self, size: Size, level: StorageLevel, replicas: u32) -> Job {
        let shuffle = ShuffleId(self.last_shuffle.fetch_add(1, Relaxed));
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
        let ids: Vec<_> = self.cluster.servers.iter().map(|node| node.id).collect();
        job.choices(map, &ids)
    }

    pub fn server(&mut self, server: usize) -> &mut Process {
        &mut self.cluster.servers[server].process
    }

    pub fn reference(&self, server: usize) -> ServerRef {
        let node = &self.cluster.servers[server];
        let (id, address) = (node.id.0, node.address.clone());
        ServerRef { id, address }
    }

    pub fn proxy(&self, server: usize) -> &Proxy {
        self.cluster.servers[server].proxy()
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

/// An attempt's only slice, with an index and data of a test's own making.
pub fn whole_attempt(job: &Job, attempt: Attempt, index: Vec<u8>, data: Bytes) -> OutgoingSlice {
    OutgoingSlice {
        tile: Some(raw::tile(job)).try_into().unwrap(),
        spec: TileSpec::new(StorageLevel::MemoryAndDisk, 1).unwrap(),
        lease_ms: 60_000,
        info: SliceInfo {
            name: SliceName { attempt, run: 0 },
            sealed: true,
            fingerprint: 0,
            bytes: data.len() as u32,
        },
        index,
        data: vec![data],
        copy: false,
    }
}

/// The status and the body of an HTTP request in the clear.
pub async fn http_get(address: &str, path: &str, authorization: &str) -> (u16, String) {
    let (head, body) = http_head_and_body(address, path, authorization).await;
    (head[9..12].parse().unwrap(), body)
}

pub async fn http_head_and_body(
    address: &str,
    path: &str,
    authorization: &str,
) -> (String, String) {
    let mut stream = tokio::net::TcpStream::connect(address).await.unwrap();
    let request = format!("GET {path} HTTP/1.0\r\nAuthorization: {authorization}\r\n\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut response = String::new();
    within_deadline("a response", stream.read_to_string(&mut response))
        .await
        .unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    (head.to_owned(), body.to_owned())
}

/// The records of a log of JSON lines in the cluster's folder.
pub fn records(cluster: &Cluster, name: &str) -> Vec<serde_json::Value> {
    let text = std::fs::read_to_string(cluster.folder().join(name)).unwrap();
    let whole = text
        .split_inclusive('\n')
        .filter(|line| line.ends_with('\n'));
    whole
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// Whether the test may go on. Without root it says that it is skipped.
pub fn has_root(test: &str) -> bool {
    let root = rustix::process::geteuid().is_root();
    if !root {
        use std::io::Write;
        // Past the test harness, which would swallow it.
        let line = format!("skipped {test}: it needs root\n");
        std::io::stderr().write_all(line.as_bytes()).unwrap();
    }
    root
}
