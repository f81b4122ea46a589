//! The simulated cluster. Each [`node`] and [`engine`] runs a [`process`] on a [`machine`], whose
//! [`socket`]s are [`pipe`]s over the [`wires`]. A [`hold`] stops a pipe at an exact byte.

mod cluster;
mod engine;
mod hold;
mod machine;
mod node;
mod pipe;
mod process;
mod setup;
mod socket;
mod wires;

pub use cluster::World;
pub use engine::Engine;
pub use hold::Hold;
pub use machine::Machine;
pub use node::Node;
pub use setup::Setup;
pub use wires::{Harm, Impairment};
