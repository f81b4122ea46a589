//! The layout of a block, which only writers and readers look into.
//!
//! ```text
//! u32     CRC-32, little-endian
//! varint  number << 4 | codec << 1 | last
//! varint  bytes of content; left out if the codec is 0, for none
//! ...     payload
//! ```
//!
//! The checksum covers the app, shuffle, attempt and partition, which are not stored, and then all
//! that follows it. So a block that is intact but in the wrong place fails it too.

use crate::limits::{MAX_BLOCK_CONTENT_BYTES, MAX_BLOCK_HEADER_BYTES};
use crate::{AppId, Attempt, Malformed, ShuffleId, varint};

const CHECKSUM_BYTES: usize = 4;

/// What a block says of itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    /// Counts the attempt's blocks for this partition from 0.
    pub number: u32,
    /// Closes the partition. A block without this mark may end in mid-record.
    pub last: bool,
    /// How the payload is compressed or encrypted, 0 to 7.
    pub codec: u8,
    /// The size of the payload once decompressed.
    pub content_bytes: usize,
}

impl Header {
    /// Writes the header, less its checksum, and returns where the payload starts.
    pub fn write(&self, block: &mut [u8]) -> usize {
        let mut rest = &mut block[CHECKSUM_BYTES..MAX_BLOCK_HEADER_BYTES];
        let tag = u64::from(self.number) << 4 | u64::from(self.codec) << 1 | u64::from(self.last);
        varint::put(&mut rest, tag);
        if self.codec != 0 {
            varint::put(&mut rest, self.content_bytes as u64);
        }
        MAX_BLOCK_HEADER_BYTES - rest.len()
    }
}

/// Signs and checks the blocks of one shuffle.
#[derive(Debug, Clone)]
pub struct Checksummer(crc32fast::Hasher);

impl Checksummer {
    /// Binds checksums to this shuffle.
    pub fn new(app: &AppId, shuffle: ShuffleId) -> Self {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(app.as_str().as_bytes());
        hasher.update(&shuffle.0.to_le_bytes());
        Self(hasher)
    }

    /// Fills in the checksum of a block whose header and payload are written, and returns it.
    pub fn sign(&self, attempt: Attempt, partition: u32, block: &mut [u8]) -> u32 {
        let (stored, rest) = block.split_at_mut(CHECKSUM_BYTES);
        let checksum = self.checksum(attempt, partition, rest);
        stored.copy_from_slice(&checksum.to_le_bytes());
        checksum
    }

    /// Checks a block, and returns its header and payload.
    pub fn verify<'a>(
        &self,
        attempt: Attempt,
        partition: u32,
        block: &'a [u8],
    ) -> Result<(Header, &'a [u8]), Malformed> {
        let Some((stored, mut rest)) = block.split_first_chunk::<CHECKSUM_BYTES>() else {
            return Err(Malformed::new("a block is shorter than its header"));
        };
        if u32::from_le_bytes(*stored) != self.checksum(attempt, partition, rest) {
            return Err(Malformed::new("a block fails its checksum"));
        }
        let tag = varint::get(&mut rest)?;
        let codec = (tag >> 1 & 7) as u8;
        let content_bytes = match codec {
            0 => rest.len(),
            _ => varint::get_u32(&mut rest)? as usize,
        };
        match u32::try_from(tag >> 4) {
            Ok(number) if content_bytes <= MAX_BLOCK_CONTENT_BYTES => {
                let last = tag & 1 == 1;
                let header = Header {
                    number,
                    last,
                    codec,
                    content_bytes,
                };
                Ok((header, rest))
            }
            _ => Err(Malformed::new("a block's number or size is over its limit")),
        }
    }

    fn checksum(&self, attempt: Attempt, partition: u32, rest: &[u8]) -> u32 {
        let mut place = [0; 16];
        place[..8].copy_from_slice(&attempt.id.to_le_bytes());
        place[8..12].copy_from_slice(&attempt.map.to_le_bytes());
        place[12..].copy_from_slice(&partition.to_le_bytes());
        let mut hasher = self.0.clone();
        hasher.update(&place);
        hasher.update(rest);
        hasher.finalize()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ATTEMPT: Attempt = Attempt { map: 2, id: 9 };
    const HEADER: Header = Header {
        number: 300,
        last: true,
        codec: 1,
        content_bytes: 70_000,
    };

    fn checksummer(app: &str, shuffle: u32) -> Checksummer {
        Checksummer::new(&app.parse().unwrap(), ShuffleId(shuffle))
    }

    fn signed_block() -> Vec<u8> {
        let mut block = vec![0; MAX_BLOCK_HEADER_BYTES];
        let start = HEADER.write(&mut block);
        block.truncate(start);
        block.extend(b"payload");
        checksummer("app", 1).sign(ATTEMPT, 5, &mut block);
        block
    }

    #[test]
    fn a_block_verifies_only_in_the_place_it_was_written_for() {
        let block = signed_block();
        let sums = checksummer("app", 1);
        assert_eq!(
            sums.verify(ATTEMPT, 5, &block),
            Ok((HEADER, &b"payload"[..]))
        );
        assert!(sums.verify(ATTEMPT, 6, &block).is_err());
        assert!(sums.verify(Attempt { map: 3, id: 9 }, 5, &block).is_err());
        assert!(sums.verify(Attempt { map: 2, id: 8 }, 5, &block).is_err());
        assert!(checksummer("app", 2).verify(ATTEMPT, 5, &block).is_err());
        assert!(checksummer("apq", 1).verify(ATTEMPT, 5, &block).is_err());
    }

    #[test]
    fn every_flipped_bit_and_every_cut_is_detected() {
        let block = signed_block();
        let sums = checksummer("app", 1);
        for bit in 0..block.len() * 8 {
            let mut damaged = block.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(sums.verify(ATTEMPT, 5, &damaged).is_err(), "bit {bit}");
            assert!(
                sums.verify(ATTEMPT, 5, &block[..bit / 8]).is_err(),
                "cut {}",
                bit / 8
            );
        }
    }
}
