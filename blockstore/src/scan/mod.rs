//! Walks a tile's blocks in key order, over memory and segments alike. Reads, listings, evictions
//! and rewrites all stand on this.

mod buffer;
mod fetch;
mod frontier;
mod list;
mod order;
mod plan;
mod reader;
mod request;
mod sizes;
mod touch;

pub use buffer::ReadBuffers;
pub use fetch::fetch_page;
pub use list::list_slices;
pub use order::{Inputs, OrderedBlocks, Query};
pub use reader::Reader;
pub use request::{Listing, Page, ReadRequest};
pub use sizes::partition_bytes;
