//! A machine: a name, an address and a wall clock, which outlast its processes.

use std::cell::Cell;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use faro_chaos::Flow;
use faro_host::Host;
use faro_net::{Environment, Network, Socket};

use super::hold::Hold;
use super::process::Process;
use super::socket::Interface;
use super::wires::{Harm, Impairment, Wires};

/// One computer of the simulated world.
#[derive(Debug)]
pub struct Machine {
    /// What it is looked up by.
    pub name: Arc<str>,
    wires: Wires,
    address: Cell<IpAddr>,
    skew_ms: Arc<AtomicI64>,
}

impl Machine {
    pub(super) fn new(name: &str, wires: &Wires) -> Self {
        let machine = Self {
            name: name.into(),
            wires: wires.clone(),
            address: Cell::new(wires.new_address()),
            skew_ms: Arc::default(),
        };
        machine.publish_name();
        machine
    }

    pub(super) fn address(&self) -> IpAddr {
        self.address.get()
    }

    pub(super) fn new_process(&self) -> (Arc<Process>, Environment) {
        let process = Process::new(self.name.clone(), self.skew_ms.clone());
        let network = Arc::new(self.interface());
        (
            process.clone(),
            Environment {
                host: Host::on(process),
                network,
            },
        )
    }

    fn interface(&self) -> Interface {
        Interface {
            wires: self.wires.clone(),
            address: self.address(),
        }
    }

    /// Opens a connection that belongs to no process.
    pub async fn connect(&self, address: &str) -> Box<dyn Socket> {
        let network = self.interface();
        let found = network.resolve(address).await.unwrap();
        network.connect(found[0]).await.unwrap()
    }

    /// Takes a new address for its next process. Its name is stale until it is published again.
    pub fn move_away(&self) {
        self.address.set(self.wires.new_address());
    }

    /// Has its name lead to its present address.
    pub fn publish_name(&self) {
        self.wires
            .lock()
            .names
            .insert(self.name.to_string(), self.address());
    }

    /// Sets its wall clock this far ahead of the true time.
    pub fn set_skew(&self, ms: i64) {
        self.skew_ms.store(ms, Relaxed);
    }

    /// Harms what it sends to `other`, or to any machine.
    pub fn impair_sending(&self, other: Option<&Self>, harm: Harm) -> Impairment {
        self.wires
            .impair((Some(self.address()), other.map(Self::address)), harm)
    }

    /// Harms what it receives from `other`, or from any machine.
    pub fn impair_receiving(&self, other: Option<&Self>, harm: Harm) -> Impairment {
        self.wires
            .impair((other.map(Self::address), Some(self.address())), harm)
    }

    /// Harms both directions.
    pub fn impair(&self, other: Option<&Self>, harm: Harm) -> [Impairment; 2] {
        [
            self.impair_sending(other, harm),
            self.impair_receiving(other, harm),
        ]
    }

    /// Lets `after` more bytes pass in `flow` on the data connections that it serves, and then none.
    pub fn hold(&self, flow: Flow, after: usize) -> Hold {
        Hold::new(&self.wires, self.address(), flow, after)
    }

    /// Acts as a NAT that forgets its open data connections, and then drops their packets.
    pub fn forget_flows(&self) {
        self.wires.forget_flows(self.address());
    }

    /// All that it has sent from its present address.
    pub fn sent_bytes(&self) -> u64 {
        let wires = self.wires.lock();
        wires.sent_bytes.get(&self.address()).copied().unwrap_or(0)
    }

    /// How many connections it has open.
    pub fn connections(&self) -> usize {
        self.wires.connections(self.address())
    }
}
