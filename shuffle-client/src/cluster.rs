//! What all of a client's writers and readers share.

use std::sync::{Arc, Weak};
use std::time::Duration;

use faro_proto::tasks::Supervisor;
use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId, TileId};
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};

use crate::memory::Memory;
use crate::net::{Dialer, MasterLink, Masters, Peers};
use crate::retry::POLL;
use crate::security::{Credentials, Secrets, Watched};
use crate::{Client, ClientConfig, Error, ErrorKind, Result};

const TRIM_EVERY: Duration = Duration::from_secs(10);

/// A client's settings, memory and connections.
#[derive(Debug)]
pub struct Cluster {
    pub(crate) config: ClientConfig,
    pub(crate) memory: Arc<Memory>,
    pub(crate) peers: Peers,
    pub(crate) runtime: Handle,
    /// Runs the background work, and guards every public call that waits.
    pub(crate) tasks: Supervisor,
    /// The way to the masters.
    pub masters: Arc<Masters>,
    /// What calls present.
    pub credentials: Arc<Credentials>,
    /// How connections are made.
    pub dialer: Dialer,
}

impl Cluster {
    /// Checks the settings. Connects to nothing yet.
    pub fn new(config: ClientConfig) -> Result<Arc<Self>> {
        Self::with_secrets(config, None)
    }

    /// The same for a holder of the cluster's own secrets.
    pub fn with_secrets(
        config: ClientConfig,
        cluster_secrets: Option<Watched<Secrets>>,
    ) -> Result<Arc<Self>> {
        let config = config.checked()?;
        let runtime = Handle::try_current()
            .map_err(|_| Error::invalid("a Faro client must be created inside a tokio runtime"))?;
        let tasks = Supervisor::default();
        let dialer = Dialer::new(config.tls.clone(), &tasks)?;
        let masters = Masters::new(&config.masters, dialer.clone())?;
        let tenant_secrets = config.secret_file.clone();
        let tenant_secrets = tenant_secrets.map(|path| Secrets::watch(path, &tasks));
        let tenant_secrets = tenant_secrets.transpose().map_err(Error::invalid)?;
        let credentials =
            Credentials::start(masters.clone(), cluster_secrets, tenant_secrets, &tasks);
        let memory = Memory::new(config.memory_bytes);
        tasks.spawn("the trimming of memory", trim(Arc::downgrade(&memory)));
        let peers = Peers::new(
            config.max_requests_per_server,
            memory.clone(),
            dialer.clone(),
        );
        Ok(Arc::new(Self {
            config,
            memory,
            peers,
            runtime,
            tasks,
            masters,
            credentials,
            dialer,
        }))
    }

    /// The public face of this.
    pub fn client(self: &Arc<Self>) -> Client {
        Client(self.clone())
    }

    /// Asks a master who holds the tiles of `tile`'s group, and how `servers` are doing. With
    /// `confirm`, the master asks the live servers first.
    pub async fn locate(
        &self,
        tile: &TileId,
        servers: Vec<u64>,
        confirm: bool,
    ) -> Result<pb::Locations> {
        let request = pb::LocateRequest {
            group: Some(tile.group),
            confirm,
            servers,
            ..Default::default()
        };
        self.locate_in(&tile.app, tile.shuffle, request).await
    }

    /// Sends `request`, with the app and shuffle filled in.
    pub async fn locate_in(
        &self,
        app: &AppId,
        shuffle: ShuffleId,
        request: pb::LocateRequest,
    ) -> Result<pb::Locations> {
        let request = &pb::LocateRequest {
            app: app.as_str().to_owned(),
            shuffle: shuffle.0,
            labels: self.config.server_labels.clone(),
            ..request
        };
        let bearer = self.credentials.of_app(app).await?;
        self.masters
            .any(&bearer, |mut master| async move {
                master.locate(request.clone()).await
            })
            .await
    }

    /// Tells every master of a removal.
    pub async fn remove_shuffle(&self, app: &AppId, shuffle: ShuffleId, mark: u64) -> Result<()> {
        let bearer = self.credentials.of_app(app).await?;
        let call = |master: MasterLink| {
            let mut master = master.client(&bearer);
            let removal = pb::Removal {
                app: app.as_str().to_owned(),
                shuffle: shuffle.0,
                mark,
            };
            async move { master.remove_shuffle(removal).await }
        };
        self.masters.all(call).await.map(drop)
    }

    /// Tells every master that an app has ended.
    pub async fn remove_app(&self, app: &AppId) -> Result<()> {
        let bearer = self.credentials.of_app(app).await?;
        let call = |master: MasterLink| {
            let mut master = master.client(&bearer);
            let app = pb::AppRef {
                app: app.as_str().to_owned(),
            };
            async move { master.remove_app(app).await }
        };
        self.masters.all(call).await.map(drop)
    }

    /// Asks a master about all servers and apps.
    pub async fn status(&self) -> Result<pb::ClusterStatus> {
        let bearer = self.credentials.of_cluster();
        self.masters
            .any(&bearer, |mut master| async move {
                master.status(pb::Empty {}).await
            })
            .await
    }
}

/// Repeats `call` for up to `patience`, for as long as it says to retry.
pub(crate) async fn persist<T, F: Future<Output = Result<T>>>(
    patience: Duration,
    call: impl Fn() -> F,
) -> Result<T> {
    let started = Instant::now();
    loop {
        match call().await {
            Err(error) if error.kind() == ErrorKind::Retry && started.elapsed() < patience => {
                sleep(POLL).await
            }
            result => return result,
        }
    }
}

async fn trim(memory: Weak<Memory>) {
    loop {
        sleep(TRIM_EVERY).await;
        match memory.upgrade() {
            Some(memory) => memory.trim(),
            None => return,
        }
    }
}
