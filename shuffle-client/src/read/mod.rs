//! The way in. A [`request`] says which blocks must exist. For each tile, a task ([`tile`]) fetches
//! pages from any [`source`] that has the block that [`progress`] needs next, within its
//! [`budget`]. The [`reader`] hands on what those tasks have verified.

mod block;
mod budget;
mod progress;
mod reader;
mod request;
mod search;
mod source;
mod tile;

pub use block::Block;
pub use reader::Reader;
pub use request::ReadRequest;
