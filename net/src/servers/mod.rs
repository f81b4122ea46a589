//! The data plane from the side that asks. Each of the [`calls`] takes a [`connection`] from the
//! [`peer`] that stands for its server.

mod buffers;
mod calls;
mod connection;
mod peer;

pub use buffers::{Buffers, FreshBuffers, ReplyBuffer};
pub use calls::{FetchedPage, Inventory, OutgoingSlice, REPLICAS_WITHIN, Servers};
