//! Holds a server's data connections back from an exact byte on, while its heartbeats still pass.

use std::net::IpAddr;

use faro_chaos::Flow;
use tokio_util::sync::CancellationToken;

use super::wires::{Allowance, Wires};

/// Lasts until it is dropped. Then all that was held back arrives.
#[derive(Debug)]
#[must_use]
pub struct Hold {
    wires: Wires,
    server: IpAddr,
    begun: CancellationToken,
}

impl Hold {
    pub(super) fn new(wires: &Wires, server: IpAddr, flow: Flow, after: usize) -> Self {
        let begun = CancellationToken::new();
        let allowance = Allowance {
            flow,
            bytes: after,
            exceeded: begun.clone(),
        };
        let earlier = wires.lock().allowances.insert(server, allowance);
        assert!(earlier.is_none(), "a server has one hold at a time");
        Self {
            wires: wires.clone(),
            server,
            begun,
        }
    }

    /// Whether it has held a byte back.
    pub fn has_begun(&self) -> bool {
        self.begun.is_cancelled()
    }

    /// Waits until it has.
    pub async fn begun(&self) {
        self.begun.cancelled().await;
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let mut wires = self.wires.lock();
        wires.allowances.remove(&self.server);
        wires.each_pipe(|pipe| pipe.wake());
    }
}
