//! The bucket, which any number of servers share. `docs/storage.md` draws its layout.

mod check;
mod client;
mod connect;
mod contents;
mod errors;
mod folders;
mod handle;
mod layout;
mod purge;
mod region;
mod tile_folder;
mod upload;

pub use contents::read_index_ends;
pub use handle::{Bucket, BucketApp};
pub use layout::PART_BYTES;
pub use tile_folder::TileFolder;
pub use upload::Upload;
