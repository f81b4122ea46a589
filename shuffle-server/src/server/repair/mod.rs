//! Keeps every slice at its replica count, and every block sound.
//!
//! The [`repairer`] and the [`drainer`] decide which tiles need copies. For each, the [`copier`]
//! compares the tile's [`holders`], and sends slices that [`reassembly`] has read from the store.
//! The [`healer`] replaces the blocks that a [`scan`] or a reader finds damaged.

mod copier;
mod drainer;
mod healer;
mod holders;
mod reassembly;
mod repairer;
mod scan;

pub use copier::Copier;
pub use drainer::Drainer;
pub use healer::Healer;
pub use reassembly::Reassembler;
pub use repairer::Repairer;
