//! The store's public face, how it is put together, and the calls that span several of its parts.

mod attach;
mod config;
mod extras;
mod handle;
mod note;
mod open;
mod put;
mod replace;
mod shutdown;
mod stats;

pub use config::StoreConfig;
pub use handle::BlockStore;
pub use note::Note;
pub use open::open_resources;
pub use stats::{Stats, TileSummary};
