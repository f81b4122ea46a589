//! A server's work on the bucket as a whole. Any server has an [`attacher`], and one at a time is
//! the [`keeper`].

mod attacher;
mod keeper;

pub use attacher::Attacher;
pub use keeper::Keeper;
