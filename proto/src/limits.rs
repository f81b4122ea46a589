//! Bounds on everything that crosses the wire. Both ends enforce them.

use std::ops::RangeInclusive;
use std::time::Duration;

/// The lengths that a lease may have.
pub const LEASES: RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(366 * 24 * 3600);

/// The longest app id or block name, in UTF-8 bytes.
pub const MAX_NAME_BYTES: usize = 1024;

/// The most partitions in a shuffle: twice as many as Spark's serialized writer takes.
pub const MAX_PARTITIONS: u32 = 1 << 25;

/// The most copies of a slice that a shuffle may ask for.
pub const MAX_REPLICAS: u8 = 3;

/// The most bytes that one block holds before compression.
pub const MAX_BLOCK_CONTENT_BYTES: usize = 1 << 20;

/// The most bytes that a block's header takes.
pub const MAX_BLOCK_HEADER_BYTES: usize = 16;

/// The largest block as stored. Content that does not shrink is stored as it is.
pub const MAX_BLOCK_BYTES: usize = MAX_BLOCK_CONTENT_BYTES + MAX_BLOCK_HEADER_BYTES;

/// The most data in one slice, and in one reply to a fetch.
pub const MAX_BODY_BYTES: usize = 8 << 20;

/// The most blocks in one slice, and in one reply to a fetch.
pub const MAX_BODY_BLOCKS: usize = 1 << 15;

/// The largest frame header. It fits a slice's index, or a million attempts.
pub const MAX_HEADER_BYTES: usize = 8 << 20;

/// How many of an app's latest shuffle removals are remembered and repeated.
pub const MAX_REMOVALS: usize = 1 << 16;
