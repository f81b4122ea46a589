//! Masters and servers as real processes, on a loopback address of their own.

use std::path::{Path, PathBuf};
use std::process::Output;
use std::sync::Arc;
use std::time::Duration;

use faro_client::{Client, ClientConfig};
use faro_net::{Environment, Secrets};
use faro_proto::ServerId;
use faro_proto::wire::pb::{self, ServerState};
use tempfile::TempDir;

use crate::shape::write;
use crate::{Footprint, Process, Proxy, Shape, wait_until, within_deadline};

/// What an idle process holds is bounded by its peers and cores, not by the work it has done.
const IDLE_DESCRIPTORS: u64 = 24;
const IDLE_DESCRIPTORS_PER_PEER: u64 = 10;
const IDLE_THREADS: u64 = 24;

/// A server.
#[derive(Debug)]
pub struct Node {
    /// Its process.
    pub process: Process,
    /// Its id.
    pub id: ServerId,
    /// Where clients reach it.
    pub address: String,
    /// Its data.
    pub dir: PathBuf,
    proxy: Option<Proxy>,
}

impl Node {
    /// The proxy in front of it.
    pub fn proxy(&self) -> &Proxy {
        self.proxy.as_ref().expect("a proxied cluster")
    }

    /// Every file in its data folder, sorted.
    pub fn files(&self) -> Vec<PathBuf> {
        let (mut files, mut folders) = (Vec::new(), vec![self.dir.clone()]);
        while let Some(folder) = folders.pop() {
            for path in std::fs::read_dir(folder)
                .into_iter()
                .flatten()
                .flatten()
                .map(|entry| entry.path())
            {
                if path.is_dir() {
                    &mut folders
                } else {
                    &mut files
                }
                .push(path);
            }
        }
        files.sort();
        files
    }
}

/// Its processes and files go when it is dropped.
#[derive(Debug)]
pub struct Cluster {
    /// The masters.
    pub masters: Vec<Process>,
    /// The servers, in the order added.
    pub servers: Vec<Node>,
    /// The masters' addresses.
    pub addresses: Vec<String>,
    /// Its own address in 127.0.0.0/8, so that a restarted process finds its port free.
    pub host: String,
    /// The path of `faro.toml`.
    pub settings: String,
    binary: String,
    shape: Shape,
    last_port: u16,
    observer: Arc<faro_net::Cluster>,
    root: TempDir,
}

impl Cluster {
    /// Starts processes of `binary`, and waits until every master knows every server.
    pub async fn start(binary: &str, shape: Shape) -> Self {
        let [a, b, c] = [(); 3].map(|()| rand::random_range(1..255));
        let host = format!("127.{a}.{b}.{c}");
        let addresses: Vec<_> = (0..shape.masters)
            .map(|master| format!("{host}:{}", 7450 + master))
            .collect();
        let root = tempfile::tempdir().unwrap();
        shape.write_files(root.path(), &host);
        let secrets = shape
            .authenticated
            .then(|| root.path().join("cluster.secret"));
        let environment = Environment::real();
        let secrets = secrets.map(|path| Secrets::watch(path, &environment.host).unwrap());
        let config = shape.client_config(root.path(), &addresses);
        let mut cluster = Self {
            masters: Vec::new(),
            servers: Vec::new(),
            observer: Client::new_in(config, secrets, &environment)
                .unwrap()
                .cluster()
                .clone(),
            settings: root.path().join("faro.toml").to_str().unwrap().to_owned(),
            addresses,
            host,
            binary: binary.to_owned(),
            shape,
            last_port: 7500,
            root,
        };
        for (number, address) in cluster.addresses.iter().enumerate() {
            let command = [
                binary,
                "master",
                "--listen",
                address,
                "--config",
                &cluster.settings,
            ]
            .map(String::from)
            .to_vec();
            cluster.masters.push(
                Process::spawn(
                    command,
                    cluster.folder().join(format!("master-{number}.log")),
                )
                .await,
            );
        }
        for _ in 0..cluster.shape.servers {
            cluster.add_server(&[]).await;
        }
        cluster
    }

    /// Starts a server on an empty disk, and returns its place in [`Self::servers`].
    pub async fn add_server(&mut self, flags: &[&str]) -> usize {
        self.add_server_in(
            self.folder().join(format!("server-{}", self.last_port)),
            flags,
        )
        .await
    }

    /// The same, on what `dir` holds.
    pub async fn add_server_in(&mut self, dir: PathBuf, flags: &[&str]) -> usize {
        self.last_port += 2;
        let [listen, mut address] =
            [0, 1].map(|offset| format!("{}:{}", self.host, self.last_port + offset));
        let proxy = match self.shape.proxied {
            true => Some(Proxy::start(&address, listen.clone()).await),
            false => {
                address.clone_from(&listen);
                None
            }
        };
        let masters = self.addresses.join(",");
        let fixed = [
            &self.binary,
            "server",
            "--masters",
            &masters,
            "--dir",
            dir.to_str().unwrap(),
            "--listen",
            &listen,
            "--advertise",
            &address,
            "--memory",
            self.shape.memory,
            "--config",
            &self.settings,
        ];
        let words = fixed.iter().chain(&self.shape.flags).chain(flags);
        let threads = (self.shape.cores).map(|cores| format!("TOKIO_WORKER_THREADS={cores}"));
        let launcher = threads.into_iter().flat_map(|it| ["env".to_owned(), it]);
        let command = launcher.chain(words.map(|word| word.to_string())).collect();
        let process = Process::spawn(
            command,
            self.folder().join(format!("server-{}.log", self.last_port)),
        )
        .await;
        let mut id = None;
        for master in self.observer.masters.links().await {
            wait_until("a master knows a new server", async || {
                let servers = master
                    .client(&self.observer.credentials.of_cluster())
                    .status(pb::Empty {})
                    .await
                    .map(|status| status.into_inner().servers);
                let mut infos = servers
                    .into_iter()
                    .flatten()
                    .filter_map(|server| server.info);
                id = infos
                    .find(|info| info.reference().address == address)
                    .map(|info| ServerId(info.id()));
                id.is_some()
            })
            .await;
        }
        self.servers.push(Node {
            process,
            id: id.unwrap(),
            address,
            dir,
            proxy,
        });
        self.servers.len() - 1
    }

    /// A folder for a test's own files.
    pub fn folder(&self) -> &Path {
        self.root.path()
    }

    /// Replaces a file in that folder in one step, as a Kubernetes secret is.
    pub fn write(&self, name: &str, text: &str) {
        write(self.folder(), name, text);
    }

    /// Waits until every process has logged `text` this often.
    pub async fn wait_for_logs(&self, text: &str, times: usize) {
        let servers = self.servers.iter().map(|server| &server.process);
        for process in self.masters.iter().chain(servers) {
            wait_until(text, async || process.log().matches(text).count() >= times).await;
        }
    }

    /// The default settings, but with short waits between retries.
    pub fn config(&self) -> ClientConfig {
        let mut config = self.shape.client_config(self.folder(), &self.addresses);
        config.retry_wait = Duration::from_millis(300);
        config
    }

    /// A new client with [`Self::config`].
    pub fn client(&self) -> Client {
        Client::new(self.config()).unwrap()
    }

    /// A `faro` command against this cluster, not yet run.
    pub fn command(&self, name: &str, args: &[&str]) -> tokio::process::Command {
        let mut command = tokio::process::Command::new(&self.binary);
        command
            .args([name, "--masters", &self.addresses.join(",")])
            .args(["--config", &self.settings])
            .args(args)
            .kill_on_drop(true);
        command
    }

    /// Runs a `faro` command.
    pub async fn faro(&self, name: &str, args: &[&str]) -> Output {
        within_deadline(name, self.command(name, args).output())
            .await
            .unwrap()
    }

    /// Runs `faro cordon`, `uncordon` or `drain` on a server, which must succeed.
    pub async fn tell(&self, name: &str, server: usize) {
        let output = self
            .faro(name, &[&self.servers[server].id.to_string()])
            .await;
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
    }

    /// What some master says, as soon as one can.
    pub async fn status(&self) -> pb::ClusterStatus {
        let mut status = None;
        wait_until("a master answers", async || {
            status = self.observer.status().await.ok();
            status.is_some()
        })
        .await;
        status.unwrap()
    }

    /// A server's state, as a master sees it.
    pub async fn state(&self, server: usize) -> ServerState {
        self.describe(server).await.info.unwrap_or_default().state()
    }

    /// Waits until a master calls a server up, and the server answers it.
    pub async fn wait_until_up(&self, server: usize) {
        wait_until("a server is up", async || {
            let description = self.describe(server).await;
            description.usage.is_some() && description.info.unwrap().state() == ServerState::Up
        })
        .await;
    }

    /// A server's figures, as soon as it answers.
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
        self.status()
            .await
            .servers
            .iter()
            .filter_map(|server| server.usage.as_ref())
            .map(figure)
            .sum()
    }

    /// Waits until the running processes hold no data, memory or more descriptors and threads than
    /// idle ones do, and checks that none has panicked.
    pub async fn assert_idle(&self) {
        let running = |server: &usize| self.servers[*server].process.pid().is_some();
        for server in (0..self.servers.len()).filter(running) {
            wait_until(&format!("server {server} holds nothing"), async || {
                let usage = self.usage(server).await;
                usage.tiles
                    + usage.memory_stored_bytes
                    + usage.memory_work_bytes
                    + usage.disk_bytes
                    + usage.segments
                    == 0
            })
            .await;
        }
        let processes = self
            .masters
            .iter()
            .chain(self.servers.iter().map(|server| &server.process));
        let peers = processes.clone().filter_map(Process::pid).count() as u64;
        let cores = std::thread::available_parallelism().unwrap().get() as u64;
        for process in processes {
            assert!(!process.log().contains("panicked"), "{}", process.log());
            let Some(pid) = process.pid() else { continue };
            wait_until("a process is back at idle", async || {
                let Footprint {
                    threads,
                    descriptors,
                    ..
                } = Footprint::of(pid);
                descriptors <= IDLE_DESCRIPTORS + IDLE_DESCRIPTORS_PER_PEER * peers
                    && threads <= IDLE_THREADS + cores
            })
            .await;
        }
    }

    /// All that a master says of a server.
    pub async fn describe(&self, server: usize) -> pb::Description {
        let id = self.servers[server].id.0;
        let mut servers = self.status().await.servers.into_iter();
        servers
            .find(|server| server.info.as_ref().is_some_and(|info| info.id() == id))
            .unwrap_or_default()
    }
}
