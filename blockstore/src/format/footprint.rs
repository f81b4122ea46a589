//! Upper bounds on the room that slices will take once they are in segments.

use std::ops::{Add, Sub};

/// The most that a segment takes beyond its slices: two headers, padding, and the two ends of the
/// index.
pub const SEGMENT_OVERHEAD_BYTES: u64 = 16 << 10;

/// The most that a slice adds to a segment's files: its data, and its entries in the index.
pub fn file_bytes(data_bytes: usize, blocks: usize) -> u64 {
    (data_bytes + 10 * blocks + 40) as u64
}

/// An amount of room on disks. It counts segments too, since a file system can run out of files
/// as well as of bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Footprint {
    pub bytes: u64,
    pub segments: u64,
}

impl Footprint {
    /// The most that evicting one tile's slices takes, given the sum of their [`file_bytes`].
    pub fn of_slices(file_bytes: u64, slices: usize) -> Self {
        // A large tile becomes several segments, of at least 4 MiB on average or else of 16,384
        // slices. This pays for the overhead of all but the first.
        let for_cuts = file_bytes / 256 + 4 * slices as u64;
        let segments = u64::from(slices > 0);
        let bytes = file_bytes + for_cuts + segments * SEGMENT_OVERHEAD_BYTES;
        Self { bytes, segments }
    }

    pub fn fits_in(self, room: Self) -> bool {
        self.bytes <= room.bytes && self.segments <= room.segments
    }
}

impl Add for Footprint {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let bytes = self.bytes.saturating_add(other.bytes);
        let segments = self.segments.saturating_add(other.segments);
        Self { bytes, segments }
    }
}

impl Sub for Footprint {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        let bytes = self.bytes.saturating_sub(other.bytes);
        let segments = self.segments.saturating_sub(other.segments);
        Self { bytes, segments }
    }
}
