//! Reading, and the proof that a read is exact.
//!
//! No server is trusted to say "that was all". Instead, the [`request`] says which attempts wrote
//! to which partitions, and the writer has numbered the blocks of each such pair from 0 and marked
//! the last. So for each tile, [`progress`] always knows the one block that must come next. It
//! moves on only for a block that has that number and passes a checksum which covers its app,
//! shuffle, attempt and partition. A read that reaches the end has therefore seen every block once
//! and in order, whichever servers sent them.
//!
//! For each [`tile`], a task fetches pages of blocks from any [`source`] that may have the next
//! one, as far ahead as [`flow`] control allows. When none has it, the [`search`] finds other
//! servers, waits, or fails the read. The [`reader`] hands on what those tasks have verified.

mod block;
mod flow;
mod progress;
mod reader;
mod request;
mod search;
mod source;
mod tile;

pub use block::Block;
pub use reader::Reader;
pub use request::ReadRequest;
