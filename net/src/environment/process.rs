//! A host and a network together.

use std::io;
use std::sync::Arc;

use faro_host::Host;

use super::network::{Listener, Network};
use super::tcp::Tcp;

/// All that a client or a node takes from the world, disks and memory aside.
#[derive(Debug, Clone)]
pub struct Environment {
    /// The clock, randomness and tasks.
    pub host: Host,
    /// Names and connections.
    pub network: Arc<dyn Network>,
}

impl Environment {
    /// This process's own.
    pub fn real() -> Self {
        let (host, network) = (Host::real(), Arc::new(Tcp));
        Self { host, network }
    }

    /// Listens at the first address of a `HOST:PORT`.
    pub async fn listen(&self, address: &str) -> io::Result<Box<dyn Listener>> {
        let addresses = self.network.resolve(address).await?;
        self.network
            .listen(*addresses.first().ok_or_else(no_address)?)
    }
}

fn no_address() -> io::Error {
    io::Error::new(io::ErrorKind::NotFound, "the name has no address")
}

/// Runs the tasks of HTTP/2 connections on a host.
#[derive(Clone)]
pub struct Executor(pub Host);

impl<F: Future<Output: Send> + Send + 'static> hyper::rt::Executor<F> for Executor {
    fn execute(&self, task: F) {
        self.0.spawn_joined(task);
    }
}
