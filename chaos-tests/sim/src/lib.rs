//! Real masters, servers, stores and clients in one thread, on simulated time.
//!
//! | Module | Job |
//! |---|---|
//! | `simulation`, `interpose` | Run a future so that a seed decides all that happens |
//! | `story`, `chance` | What has happened so far, and the dice |
//! | `world` | The machines, their processes, and the wires between them |
//! | `search` | Draws faults and work from the seed, and checks the outcome against a model |
//!
//! Tests script their own faults on a [`World`]. The `faro-sim` command runs [`search`] for many
//! seeds. Everything here panics on failure.

mod chance;
mod interpose;
mod search;
mod simulation;
mod story;
mod world;

pub use search::search;
pub use simulation::{Outcome, simulate, wait_until, within};
pub use story::now;
pub use world::{Engine, Harm, Hold, Impairment, Machine, Node, Setup, World};
