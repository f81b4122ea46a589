//! The data plane from the side that asks. Each of the [`calls`] takes a [`connection`] from its
//! server's [`pool`].

mod buffers;
mod calls;
mod connection;
mod pool;

pub use buffers::{Buffers, FreshBuffers, ReplyBuffer};
pub use calls::{FetchedPage, Inventory, OutgoingSlice, Servers};
pub use pool::Pools;
