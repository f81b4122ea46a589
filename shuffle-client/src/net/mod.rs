//! Connections to masters and servers.

mod address;
mod connection;
mod dial;
mod masters;
mod peer;
mod servers;

use std::time::Duration;

pub use address::host_of;
pub use dial::{Dialer, Signed, server_client};
pub use masters::{MasterLink, Masters, root_cause};
pub(crate) use peer::Peers;
pub use servers::{FetchedPage, Inventory, OutgoingSlice};

/// How long a healthy process may take to connect, or to answer a call that moves no data.
pub(crate) const PROMPT: Duration = Duration::from_secs(5);
