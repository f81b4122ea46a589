//! Writing. Records wait in a [`buffer`], [`encoding`] makes blocks of them, the [`slicer`] packs
//! those into slices, and [`upload`] gets a tile's slices stored. The [`placing`] of each tries
//! servers in the order of the tile's [`course`], and tells the engine of a lasting [`setback`].

mod buffer;
mod bypass;
mod chunks;
mod course;
mod encoding;
mod namesakes;
mod placing;
pub mod setback;
mod silence;
mod slicer;
mod sort;
pub mod stages;
mod upload;
mod writer;

pub use writer::{Buffering, Writer, WriterOptions};
