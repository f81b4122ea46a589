//! Named blocks: bytes that an app stores once under a name, outside any shuffle.
//!
//! A named block is an attempt with one partition, in a shuffle that is reserved for them. The
//! name's hash gives its group, its map index and the top of its attempt id. The rest of the id is
//! random, so two puts can never mix their blocks. The range stands for level and replicas, since
//! a tile has one of each. The content starts with the name, which rules out a collision.

mod findings;
mod get;
mod name;
mod put;
mod remove;

pub(crate) use get::get;
pub(crate) use name::Name;
pub use put::NamedBlockOptions;
pub(crate) use put::Put;
pub(crate) use remove::remove;
