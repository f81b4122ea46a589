//! Keeps every slice at its replica count, and every block sound.
//!
//! The [`repairer`] takes the masters' [`suspects`], and the [`drainer`] all tiles. The [`copier`] works
//! on many at once. For each, a [`replication`] compares the tile's [`holders`], and sends slices that
//! [`reassembly`] has read from the store, for a repair as fast as the [`pacer`] allows. The
//! [`healer`] replaces the blocks that a [`scan`] or a reader finds damaged.

mod copier;
mod drainer;
mod healer;
mod holders;
mod pacer;
mod reassembly;
mod repairer;
mod replication;
mod scan;
mod suspects;

pub use copier::Copier;
pub use drainer::Drainer;
pub use healer::Healer;
pub use reassembly::Reassembler;
pub use repairer::Repairer;
pub use suspects::Suspects;
