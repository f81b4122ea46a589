//! The data plane from the side that asks. Each of the [`calls`], and each [`push`], takes a
//! [`connection`] from the [`peer`] that stands for its server. A connection keeps a [`ledger`] of
//! its calls, and a peer the [`pace`] at which its server takes slices.

mod buffers;
mod calls;
mod connection;
mod ledger;
mod pace;
mod peer;
mod push;

pub use buffers::{Buffers, FreshBuffers, ReplyBuffer};
pub use calls::{FetchedPage, Inventory, Servers};
pub use pace::Pace;
pub use push::{OutgoingSlice, REPLICAS_WITHIN};
