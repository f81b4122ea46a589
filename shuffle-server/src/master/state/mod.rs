//! What a master knows, and the decisions that follow from it. Nothing here waits or calls a server.
//!
//! The [`cluster`]'s state is the [`roster`] of servers with the [`process`] of each, every [`app`]
//! with its tiles, the [`meters`] with a [`meter`] of what each app uses, the [`pending`] removals,
//! and the [`checks`] that servers are to make after a loss. It is [`shared`] behind one lock.

mod app;
mod checks;
mod cluster;
mod meter;
mod meters;
mod pending;
mod process;
mod roster;
mod shared;

pub use app::{add_holder, drop_holders};
pub use cluster::{REFUSED, State};
pub use meter::Meter;
pub use process::Process;
pub use shared::SharedState;
