//! A master or a server, as a service manager would run it.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use faro_blockstore::StoreConfig;
use faro_chaos::within_deadline;
use faro_faulty_storage::{FaultyBucket, FaultyDisk};
use faro_host::Host;
use faro_net::Watched;
use faro_server::{MasterConfig, NodeConfig, PortConfig, ServerConfig, Tenants};
use tokio::sync::watch;
use tokio::task::spawn_local;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::machine::Machine;
use super::process::Process;
use super::setup::{PORT, Setup};
use crate::story;

const RESTART_AFTER: Duration = Duration::from_secs(1);

/// Changes the settings of one server, at each of its starts.
pub type Adjust = fn(&mut ServerConfig);

/// A machine that runs `faro master` or `faro server`.
pub struct Node {
    /// Where it runs.
    pub machine: Machine,
    /// A master has none.
    pub disks: Vec<FaultyDisk>,
    /// Whether it is started again when it exits unasked.
    pub restarts: Cell<bool>,
    /// Each exit with an error after it had begun to serve: when, and with which words.
    pub failures: RefCell<Vec<(Duration, String)>>,
    setup: Rc<Setup>,
    adjust: Adjust,
    bucket: Option<FaultyBucket>,
    run: RefCell<Option<Run>>,
    exits: watch::Sender<u64>,
}

/// One run of its process.
struct Run {
    process: Arc<Process>,
    signal: CancellationToken,
    serving: CancellationToken,
    started: Duration,
}

impl Node {
    pub(super) fn new(
        machine: Machine,
        disks: Vec<FaultyDisk>,
        setup: Rc<Setup>,
        bucket: Option<FaultyBucket>,
        adjust: Adjust,
    ) -> Rc<Self> {
        let (failures, run, exits) = Default::default();
        Rc::new(Self {
            machine,
            disks,
            restarts: Cell::new(true),
            failures,
            setup,
            adjust,
            bucket,
            run,
            exits,
        })
    }

    /// Where it is reached.
    pub fn address(&self) -> String {
        format!("{}:{PORT}", self.machine.name)
    }

    /// Starts its process, unless that runs.
    pub fn start(self: &Rc<Self>) {
        if self.uptime().is_some() {
            return;
        }
        let (process, environment) = self.machine.new_process();
        let (host, signal) = (environment.host.clone(), CancellationToken::new());
        let (config, stop) = (self.config(&host), signal.clone());
        let serving = CancellationToken::new();
        let is_serving = serving.clone();
        let main = host.spawn_joined(async move {
            let opening = stop.run_until_cancelled(faro_server::Node::open(config, &environment));
            match opening.await {
                Some(Ok(node)) => {
                    return node
                        .run_until(stop.cancelled(), |_| is_serving.cancel())
                        .await;
                }
                Some(Err(error)) => {
                    _ = story::detail(format_args!("    it cannot start: {error:#}"))
                }
                None => {}
            }
            Ok(())
        });
        *self.run.borrow_mut() = Some(Run {
            process,
            signal: signal.clone(),
            serving,
            started: story::now(),
        });
        let node = self.clone();
        spawn_local(async move {
            // Otherwise it was killed.
            let Ok(result) = main.await else { return };
            if let Err(error) = result {
                story::tell(format_args!("{} exits: {error:#}", node.machine.name));
                node.failures
                    .borrow_mut()
                    .push((story::now(), format!("{error:#}")));
            }
            node.kill();
            let exits = *node.exits.borrow();
            sleep(RESTART_AFTER).await;
            if node.restarts.get() && !signal.is_cancelled() && exits == *node.exits.borrow() {
                node.start();
            }
        });
    }

    /// The same, and waits until it serves.
    pub async fn start_and_wait(self: &Rc<Self>) {
        self.start();
        let serving = self.run.borrow().as_ref().unwrap().serving.clone();
        within_deadline("a start", serving.cancelled()).await;
    }

    /// As `kill -9` does. It stays down until it is started.
    pub fn kill(&self) {
        self.disks.iter().for_each(FaultyDisk::kill);
        if let Some(run) = self.run.take() {
            run.process.kill();
        }
        self.exits.send_modify(|exits| *exits += 1);
    }

    /// Sends SIGTERM, and waits for the exit.
    pub async fn stop(&self) {
        let mut exits = self.exits.subscribe();
        let signal = self.run.borrow().as_ref().map(|run| run.signal.clone());
        match signal {
            Some(signal) => signal.cancel(),
            None => self.kill(),
        }
        exits.changed().await.unwrap();
    }

    /// As SIGSTOP and SIGCONT do.
    pub fn set_frozen(&self, is_frozen: bool) {
        if let Some(run) = &*self.run.borrow() {
            run.process.set_frozen(is_frozen);
        }
    }

    /// How long its process has run, if it does.
    pub fn uptime(&self) -> Option<Duration> {
        self.run
            .borrow()
            .as_ref()
            .map(|run| story::now() - run.started)
    }

    /// All that it has logged, over all of its starts.
    pub fn log(&self) -> String {
        story::log_of(&self.machine.name)
    }

    /// How many tasks its process has.
    pub fn tasks(&self) -> usize {
        self.run
            .borrow()
            .as_ref()
            .map_or(0, |run| run.process.tasks())
    }

    fn config(&self, host: &Host) -> NodeConfig {
        let (setup, is_master) = (&self.setup, self.disks.is_empty());
        let master = || MasterConfig {
            tenants: Watched::fixed(Tenants::new(setup.tenants.clone())),
            chargeback_log: None,
        };
        let server = || {
            let mut store = StoreConfig::new(Vec::new());
            store.volumes = self.disks.iter().map(FaultyDisk::volume).collect();
            store.bucket = (self.bucket.as_ref()).map(|bucket| bucket.bucket_on(host.clone()));
            store.memory_bytes = Some(setup.memory_bytes);
            store.disk_limit_bytes = setup.disk_limit_bytes;
            let mut config = ServerConfig {
                masters: setup.master_addresses(),
                advertise: Some(self.address()),
                host_name: self.machine.name.to_string(),
                labels: HashMap::new(),
                repair_bytes_per_second: setup.repair_bytes_per_second,
                store,
            };
            (self.adjust)(&mut config);
            config
        };
        let port = PortConfig {
            listen: format!("{}:{PORT}", self.machine.address()),
            max_connections: 1000,
            idle_timeout: setup.idle_timeout,
            cluster_secret_file: None,
            tls: None,
            tls_client_ca: None,
            insecure: true,
            audit_log: None,
        };
        NodeConfig {
            port,
            master: is_master.then(master),
            server: (!is_master).then(server),
        }
    }
}
