//! Writing. Records wait in a [`buffer`], the [`slicer`] compresses them into blocks and packs
//! those into slices, and [`upload`] gets each slice to enough servers.

mod buffer;
mod bypass;
mod chunks;
mod namesakes;
mod slicer;
mod sort;
pub mod stages;
mod upload;
mod writer;

pub use writer::{Buffering, Writer, WriterOptions};
