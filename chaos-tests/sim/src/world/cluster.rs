//! All the machines of one simulation, and an operator who can ask them.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use faro_client::ClientConfig;
use faro_faulty_storage::{FaultyBucket, FaultyDisk};
use faro_net::{Bearer, Cluster, PROMPT, Signed, root_cause, server_client};
use faro_proto::wire::pb::{self, ServerState, server_client::ServerClient};
use tokio::time::timeout;

use super::engine::Engine;
use super::machine::Machine;
use super::node::{Adjust, Node};
use super::setup::Setup;
use super::wires::Wires;
use crate::{chance, wait_until};

/// A simulated cluster.
pub struct World {
    /// What it started with.
    pub setup: Rc<Setup>,
    /// Its masters.
    pub masters: Vec<Rc<Node>>,
    /// The object store that its servers share.
    pub bucket: Option<FaultyBucket>,
    servers: RefCell<Vec<Rc<Node>>>,
    wires: Wires,
    operator: Engine,
    last_number: Cell<usize>,
}

impl World {
    /// Starts the nodes, and waits until every master knows every server.
    pub async fn start(setup: Setup) -> Self {
        let (wires, setup) = (Wires::new(&setup), Rc::new(setup));
        let master = |number| {
            let machine = Machine::new(&format!("master-{number}"), &wires);
            Node::new(machine, Vec::new(), setup.clone(), None, |_| ())
        };
        let config = ClientConfig::new(setup.master_addresses());
        let world = Self {
            masters: (0..setup.masters).map(master).collect(),
            bucket: setup.has_bucket.then(FaultyBucket::default),
            servers: RefCell::default(),
            operator: Engine::start(Machine::new("operator", &wires), config),
            last_number: Cell::new(0),
            setup,
            wires,
        };
        world.masters.iter().for_each(Node::start);
        for _ in 0..world.setup.servers {
            world.add_server();
        }
        world.wait_until_up().await;
        world
    }

    /// Its servers, in the order added.
    pub fn servers(&self) -> Vec<Rc<Node>> {
        self.servers.borrow().clone()
    }

    /// How many servers have been started, including clones and those that are gone.
    pub fn servers_ever(&self) -> usize {
        self.last_number.get()
    }

    /// Starts a server on empty disks.
    pub fn add_server(&self) -> Rc<Node> {
        self.add_server_with(|_| ())
    }

    /// The same, with its settings as `adjust` leaves them.
    pub fn add_server_with(&self, adjust: Adjust) -> Rc<Node> {
        let disk = |_| {
            let disk = FaultyDisk::new(chance::bits());
            disk.lock().capacity_bytes = self.setup.disk_bytes;
            disk
        };
        let server = self.start_server((0..self.setup.disks).map(disk).collect(), adjust);
        self.servers.borrow_mut().push(server.clone());
        server
    }

    /// Starts a server on copies of `original`'s disks. It does not count among the servers.
    pub fn start_clone(&self, original: &Node) -> Rc<Node> {
        let disks = original.disks.iter().map(FaultyDisk::duplicate).collect();
        let clone = self.start_server(disks, |_| ());
        clone.restarts.set(false);
        clone
    }

    fn start_server(&self, disks: Vec<FaultyDisk>, adjust: Adjust) -> Rc<Node> {
        let number = self.last_number.replace(self.last_number.get() + 1);
        let machine = Machine::new(&format!("server-{number}"), &self.wires);
        let server = Node::new(
            machine,
            disks,
            self.setup.clone(),
            self.bucket.clone(),
            adjust,
        );
        server.start();
        server
    }

    /// Kills a server for good.
    pub fn remove_server(&self, server: &Rc<Node>) {
        server.kill();
        self.servers
            .borrow_mut()
            .retain(|other| !Rc::ptr_eq(other, server));
    }

    /// Starts a client on a new machine, with the default settings as `adjust` leaves them.
    pub fn engine(&self, name: &str, adjust: impl FnOnce(&mut ClientConfig)) -> Engine {
        let mut config = ClientConfig::new(self.setup.master_addresses());
        adjust(&mut config);
        Engine::start(Machine::new(name, &self.wires), config)
    }

    /// The operator's connections.
    pub fn operator(&self) -> &Cluster {
        self.operator.client.cluster()
    }

    /// What a server says of itself.
    pub async fn describe(&self, server: &Node) -> Result<pb::Description, String> {
        self.call(server, async |mut client| {
            client.describe(pb::Empty {}).await
        })
        .await
    }

    /// Cordons, drains or uncordons a server.
    pub async fn set_state(&self, server: &Node, state: ServerState) -> Result<(), String> {
        let server_id = self.describe(server).await?.info.unwrap().id();
        let change = pb::StateChange {
            server_id,
            state: state.into(),
            lasting: false,
        };
        self.call(server, async |mut client| client.set_state(change).await)
            .await
            .map(drop)
    }

    /// Waits until every master has heard from every server that it takes writes.
    pub async fn wait_until_up(&self) {
        wait_until(Duration::from_secs(120), "all nodes are up", async || {
            let links = self.operator().masters.links().await;
            if links.len() != self.masters.len() {
                return Err("some master's name does not resolve".to_owned());
            }
            for link in links {
                let mut master = link.client(&Bearer(None));
                let status = answer(master.status(pb::Empty {}))
                    .await
                    .inspect_err(|_| self.operator().masters.note_failure())?;
                for server in self.servers() {
                    let is_up = |known: &pb::Description| {
                        let info = known.info.as_ref().unwrap();
                        info.reference().address == server.address()
                            && info.state() == ServerState::Up
                            && known.usage.is_some()
                    };
                    if !status.servers.iter().any(is_up) {
                        // An order to cordon or drain may have arrived late.
                        let _ = self.set_state(&server, ServerState::Up).await;
                        return Err(format!(
                            "master {} does not see {}",
                            link.name, server.machine.name
                        ));
                    }
                }
            }
            Ok(())
        })
        .await;
    }

    async fn call<T>(
        &self,
        server: &Node,
        call: impl AsyncFnOnce(ServerClient<Signed>) -> tonic::Result<tonic::Response<T>>,
    ) -> Result<T, String> {
        let channel = self.operator().dialer.channel(&server.address()).unwrap();
        let answer = answer(call(server_client(channel, &Bearer(None)))).await;
        answer.map_err(|cause| format!("{}: {cause}", server.machine.name))
    }
}

async fn answer<T>(
    call: impl Future<Output = tonic::Result<tonic::Response<T>>>,
) -> Result<T, String> {
    match timeout(PROMPT, call).await {
        Ok(answer) => answer
            .map(tonic::Response::into_inner)
            .map_err(|status| root_cause(&status)),
        Err(_) => Err("no answer".to_owned()),
    }
}
