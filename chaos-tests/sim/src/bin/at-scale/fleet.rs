//! The servers and executors, each behind a network card of its own.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use faro_proto::wire::pb::ServerState;
use faro_sim::{Engine, Harm, Impairment, Machine, Node, Setup, World, wait_until};
use futures::{StreamExt, stream};
use tokio::time::sleep;

/// One server in so many is slow, by this factor.
const SLOW_ONE_IN: usize = 20;
const SLOWDOWN: u64 = 8;

const REPLACE_EVERY: Duration = Duration::from_secs(60);
const DRAIN_WITHIN: Duration = Duration::from_secs(1800);

/// The executors' links together carry twice what the servers' do.
const SERVERS_PER_EXECUTOR: usize = 4;

pub struct Fleet {
    world: World,
    pub executors: Vec<Engine>,
    pub replaced: Cell<usize>,
    link_bytes: u64,
    is_calm: bool,
    cards: RefCell<Vec<[Impairment; 2]>>,
}

impl Fleet {
    pub async fn start(servers: usize, link_bytes: u64, is_calm: bool) -> Self {
        let world = World::start(Setup {
            memory_bytes: 256 << 20,
            // What a link carries in a few round trips is less, but a socket holds at least this.
            window_bytes: 16 << 10,
            ..Setup::servers(servers)
        })
        .await;
        let executor = |number| world.engine(&format!("executor-{number}"), |_| ());
        let fleet = Self {
            executors: (0..servers.div_ceil(SERVERS_PER_EXECUTOR))
                .map(executor)
                .collect(),
            world,
            replaced: Cell::new(0),
            link_bytes,
            is_calm,
            cards: RefCell::default(),
        };
        for (number, server) in fleet.world.servers().iter().enumerate() {
            fleet.fit_card(&server.machine, fleet.rate_of(number));
        }
        for executor in &fleet.executors {
            fleet.fit_card(
                &executor.machine,
                2 * SERVERS_PER_EXECUTOR as u64 * link_bytes,
            );
        }
        fleet
    }

    fn rate_of(&self, server: usize) -> u64 {
        match !self.is_calm && server % SLOW_ONE_IN == SLOW_ONE_IN - 1 {
            true => self.link_bytes / SLOWDOWN,
            false => self.link_bytes,
        }
    }

    fn fit_card(&self, machine: &Machine, bytes_per_second: u64) {
        let card = machine.impair(None, Harm::Narrow(bytes_per_second));
        self.cards.borrow_mut().push(card);
    }

    /// The bytes a second that all servers together can take, or give.
    pub fn capacity(&self) -> f64 {
        let rates = (0..self.world.setup.servers).map(|server| self.rate_of(server));
        rates.sum::<u64>() as f64
    }

    pub fn master_bytes(&self) -> u64 {
        self.world.masters[0].machine.sent_bytes()
    }

    /// By the bytes that each has been given.
    pub async fn busiest_to_mean(&self) -> f64 {
        let status = self.world.operator().status().await.unwrap();
        let usages = status.servers.iter().flat_map(|server| &server.usage);
        let given = Vec::from_iter(usages.map(|usage| usage.put_bytes));
        let mean = given.iter().sum::<u64>() as f64 / self.world.setup.servers as f64;
        *given.iter().max().unwrap() as f64 / mean
    }

    /// Every minute, starts a new server, and drains and stops a sound one.
    pub async fn replace_servers<Never>(&self) -> Never {
        if !self.is_calm {
            let old = self.world.servers().into_iter().step_by(SLOW_ONE_IN / 2);
            let due = stream::iter(old).then(async |server| {
                sleep(REPLACE_EVERY).await;
                server
            });
            (due.for_each_concurrent(None, |server| self.replace(server))).await;
        }
        std::future::pending().await
    }

    async fn replace(&self, server: Rc<Node>) {
        self.fit_card(&self.world.add_server().machine, self.link_bytes);
        self.replaced.set(self.replaced.get() + 1);
        wait_until(DRAIN_WITHIN, "a server is drained", async || {
            match self.world.describe(&server).await?.info.unwrap().state() {
                ServerState::Drained => return Ok(()),
                ServerState::Up => self.world.set_state(&server, ServerState::Draining).await?,
                _ => {}
            }
            Err("it is still draining".to_owned())
        })
        .await;
        server.stop().await;
        self.world.remove_server(&server);
    }
}
