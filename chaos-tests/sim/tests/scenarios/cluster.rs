//! A simulated cluster as an operator sees it. Servers go by their places in the order added.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use faro_chaos::{wait_until, within_deadline};
use faro_client::{Client, ClientConfig};
use faro_net::Bearer;
use faro_proto::ServerId;
use faro_proto::wire::pb::{self, ServerState};
use faro_server::ServerConfig;
use faro_sim::{Engine, Node, Setup, World};

/// What an idle node holds is bounded by its peers, not by the work that it has done.
const IDLE_CONNECTIONS_PER_PEER: usize = 10;
const IDLE_TASKS: usize = 30;
const TASKS_PER_CONNECTION: usize = 3;

pub struct Cluster {
    pub world: World,
    ids: RefCell<Vec<ServerId>>,
    engines: Cell<usize>,
}

impl Cluster {
    pub async fn start(setup: Setup) -> Self {
        let cluster = Self {
            world: World::start(setup).await,
            ids: RefCell::default(),
            engines: Cell::new(0),
        };
        for server in cluster.world.servers() {
            cluster.enroll(&server).await;
        }
        cluster
    }

    /// Starts a server on an empty disk, and returns its place.
    pub async fn add_server(&self) -> usize {
        self.add_server_with(|_| ()).await
    }

    pub async fn add_server_with(&self, adjust: fn(&mut ServerConfig)) -> usize {
        self.enroll(&self.world.add_server_with(adjust)).await
    }

    /// Waits until every master knows a new server, and notes its id.
    async fn enroll(&self, server: &Node) -> usize {
        let mut id = None;
        for master in self.world.operator().masters.links().await {
            wait_until("a master knows a new server", async || {
                let status = master.client(&Bearer(None)).status(pb::Empty {}).await;
                let known = status.into_iter().flat_map(|it| it.into_inner().servers);
                let mut known = known.filter_map(|it| it.info?.server);
                id = known.find(|it| it.address == server.address());
                id.is_some()
            })
            .await;
        }
        let mut ids = self.ids.borrow_mut();
        ids.push(ServerId(id.unwrap().id));
        ids.len() - 1
    }

    pub fn masters(&self) -> &[Rc<Node>] {
        &self.world.masters
    }

    pub fn server(&self, server: usize) -> Rc<Node> {
        self.world.servers()[server].clone()
    }

    pub fn ids(&self) -> Vec<ServerId> {
        self.ids.borrow().clone()
    }

    /// A client on a new machine, with short waits between retries.
    pub fn engine(&self, configure: impl FnOnce(&mut ClientConfig)) -> Engine {
        let number = self.engines.replace(self.engines.get() + 1);
        self.world.engine(&format!("engine-{number}"), |config| {
            config.retry_wait = Duration::from_millis(300);
            configure(config);
        })
    }

    pub fn client(&self) -> Client {
        self.engine(|_| ()).client
    }

    /// A planned stop, which must succeed.
    pub async fn stop(&self, server: usize) {
        let server = self.server(server);
        within_deadline("a stop", server.stop()).await;
        assert_eq!(*server.failures.borrow(), []);
    }

    pub async fn set_state(&self, server: usize, state: ServerState) {
        let server = self.server(server);
        self.world.set_state(&server, state).await.unwrap();
    }

    /// Drains a server, and waits until it says that it is drained.
    pub async fn drain(&self, server: usize) {
        self.set_state(server, ServerState::Draining).await;
        wait_until("a server is drained", async || {
            let description = self.world.describe(&self.server(server)).await.unwrap();
            description.info.unwrap().state() == ServerState::Drained
        })
        .await;
    }

    /// What some master says, as soon as one can.
    pub async fn status(&self) -> pb::ClusterStatus {
        let mut status = None;
        wait_until("a master answers", async || {
            status = self.world.operator().status().await.ok();
            status.is_some()
        })
        .await;
        status.unwrap()
    }

    /// All that a master says of a server.
    pub async fn describe(&self, server: usize) -> pb::Description {
        let id = Some(self.ids()[server].0);
        let mut servers = self.status().await.servers.into_iter();
        let found = servers.find(|it| it.info.as_ref().map(pb::ServerInfo::id) == id);
        found.unwrap_or_default()
    }

    /// A server's state, as a master sees it.
    pub async fn state(&self, server: usize) -> ServerState {
        self.describe(server).await.info.unwrap_or_default().state()
    }

    /// Waits until a master calls a server up, and the server answers it.
    pub async fn wait_until_up(&self, server: usize) {
        self.usage(server).await;
        wait_until("a server is up", async || {
            self.state(server).await == ServerState::Up
        })
        .await;
    }

    /// A server's figures, as soon as it answers a master.
    pub async fn usage(&self, server: usize) -> pb::Usage {
        let mut usage = None;
        wait_until("a server answers", async || {
            usage = self.describe(server).await.usage;
            usage.is_some()
        })
        .await;
        usage.unwrap()
    }

    /// The sum of one figure over the servers that answer.
    pub async fn total(&self, figure: impl Fn(&pb::Usage) -> u64) -> u64 {
        let servers = self.status().await.servers;
        servers.iter().flat_map(|it| &it.usage).map(figure).sum()
    }

    /// Waits until the running nodes hold no data, and no more connections and tasks than idle ones do.
    /// Checks that none has ever exited with an error.
    pub async fn assert_idle(&self) {
        let servers = self.world.servers();
        for server in (0..servers.len()).filter(|&server| servers[server].uptime().is_some()) {
            wait_until(&format!("server {server} holds nothing"), async || {
                let usage = self.usage(server).await;
                let memory = usage.memory_stored_bytes + usage.memory_work_bytes;
                [usage.tiles, memory, usage.disk_bytes, usage.segments] == [0; 4]
            })
            .await;
        }
        let nodes = [self.masters(), &servers].concat();
        for node in &nodes {
            assert_eq!(*node.failures.borrow(), []);
            wait_until("a node is back at idle", async || {
                let connections = node.machine.connections();
                connections <= IDLE_CONNECTIONS_PER_PEER * nodes.len()
                    && node.tasks() <= IDLE_TASKS + TASKS_PER_CONNECTION * connections
            })
            .await;
        }
    }
}
