//! One process of a cluster, as a value: a master, a server or both, behind one [`port`]. It
//! [`start`]s from a [`config`] and an environment, and takes nothing else from the world.

mod config;
mod descriptors;
mod port;
mod start;

pub use config::{MasterConfig, NodeConfig, PortConfig};
pub use start::Node;
