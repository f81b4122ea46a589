//! A compute engine's process, with its one client.

use std::sync::Arc;

use faro_client::{Client, ClientConfig};

use super::machine::Machine;
use super::process::Process;

/// A client on a machine of its own.
pub struct Engine {
    /// Where it runs.
    pub machine: Machine,
    /// The real client.
    pub client: Client,
    process: Arc<Process>,
}

impl Engine {
    pub(super) fn start(machine: Machine, config: ClientConfig) -> Self {
        let (process, environment) = machine.new_process();
        let client = Client::new_in(config, None, &environment).unwrap();
        Self {
            machine,
            client,
            process,
        }
    }

    /// Drops the client, and returns a way to count the tasks that it has left behind.
    pub fn end(self) -> impl Fn() -> usize {
        let process = self.process;
        move || process.tasks()
    }
}
