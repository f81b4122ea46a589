//! Segments: immutable pairs of files that hold many slices of one tile, partition by partition.
//! A segment is written to a sink and read from a source, each of which is a disk or the bucket.

mod bucket_windows;
mod caches;
mod cursor;
mod disk_windows;
mod handle;
mod sink;
mod source;
mod writer;

pub use caches::Caches;
pub use cursor::SegmentCursor;
pub use handle::{Segment, find_in};
pub use sink::Sink;
pub use source::Source;
pub use writer::SegmentWriter;
