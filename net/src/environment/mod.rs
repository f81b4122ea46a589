//! What a client or a node is built from, beside its settings. [`network`] has the traits that the
//! simulator implements, and [`tcp`] implements them on real sockets.

mod low_water;
mod network;
mod process;
mod tcp;

pub use network::{Input, Listener, Network, Output, Plane, Socket, split};
pub use process::{Environment, Executor};
