//! The envelope around everything on disk except blocks. Its layout is the same in every version.
//!
//! ```text
//! "FARO"  u16 version  u16 kind  u32 payload bytes  u32 CRC-32 of all the rest  payload
//! ```

use bytes::{Buf, BufMut};
use faro_proto::Malformed;

/// The format version. Recovery reads `faro.id` first, so before a build writes anything that an
/// older one cannot read, it must rewrite that file with a higher version. Otherwise the older
/// build would take the new files for damage.
pub const VERSION: u16 = 1;
pub const OVERHEAD_BYTES: usize = 16;

/// The most of `faro.id` that is read. It leaves room for what a later version may add.
pub const MAX_IDENTITY_BYTES: u64 = 64 << 10;

pub const MAGIC: &[u8; 4] = b"FARO";

#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Identity = 1,
    Header = 2,
    Chunk = 3,
    Outline = 4,
    Trailer = 5,
    Batch = 6,
    Lease = 7,
}

/// Why bytes from a disk cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    #[error(transparent)]
    Damaged(#[from] Malformed),
    #[error("it has format version {0}, and this build reads up to version {max}", max = VERSION)]
    Newer(u16),
}

/// Fails as damage, with the message `otherwise`, unless the condition holds.
pub fn require(holds: bool, otherwise: &str) -> Result<(), Malformed> {
    match holds {
        true => Ok(()),
        false => Err(Malformed::new(otherwise)),
    }
}

fn checksum(head: &[u8], payload: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&head[..12]);
    hasher.update(payload);
    hasher.finalize()
}

/// Appends a frame whose payload `fill` appends.
pub fn put(out: &mut Vec<u8>, kind: Kind, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_slice(MAGIC);
    out.put_u16_le(VERSION);
    out.put_u16_le(kind as u16);
    out.put_u64(0);
    fill(out);
    let (head, payload) = out[start..].split_at_mut(OVERHEAD_BYTES);
    head[8..12].copy_from_slice(&(payload.len() as u32).to_le_bytes());
    let checksum = checksum(head, payload);
    head[12..].copy_from_slice(&checksum.to_le_bytes());
}

/// Takes a frame off the front of `input`, and returns its payload.
pub fn get<'a>(input: &mut &'a [u8], kind: Kind) -> Result<&'a [u8], Flaw> {
    require(input.len() >= OVERHEAD_BYTES, "a frame is cut short")?;
    let (head, rest) = input.split_at(OVERHEAD_BYTES);
    require(head.starts_with(MAGIC), "a frame does not start with FARO")?;
    let mut fields = &head[MAGIC.len()..];
    let (version, found_kind) = (fields.get_u16_le(), fields.get_u16_le());
    let (bytes, stored_checksum) = (fields.get_u32_le() as usize, fields.get_u32_le());
    require(bytes <= rest.len(), "a frame is cut short")?;
    let (payload, rest) = rest.split_at(bytes);
    // The checksum is checked first, so that a flipped bit is not taken for a newer version.
    require(
        checksum(head, payload) == stored_checksum,
        "a checksum is wrong",
    )?;
    if version > VERSION {
        return Err(Flaw::Newer(version));
    }
    require(found_kind == kind as u16, "a frame is of the wrong kind")?;
    *input = rest;
    Ok(payload)
}

/// Whether a series of frames ends in the middle of one, going by their sizes alone.
pub fn is_cut_short(mut input: &[u8]) -> bool {
    while !input.is_empty() {
        let size = input
            .get(8..)
            .and_then(|mut rest| rest.try_get_u32_le().ok());
        match size.and_then(|bytes| input.get(OVERHEAD_BYTES + bytes as usize..)) {
            Some(rest) => input = rest,
            None => return true,
        }
    }
    false
}

/// The version of a frame that [`get`] has accepted.
pub fn version(input: &[u8]) -> Option<u16> {
    input.get(MAGIC.len()..)?.try_get_u16_le().ok()
}

/// A frame that holds only these numbers.
pub fn of_numbers(kind: Kind, numbers: &[u64]) -> Vec<u8> {
    let mut out = Vec::new();
    put(&mut out, kind, |out| {
        numbers.iter().for_each(|&number| out.put_u64_le(number))
    });
    out
}

/// The reverse of [`of_numbers`].
pub fn numbers<const N: usize>(mut input: &[u8], kind: Kind) -> Result<[u64; N], Flaw> {
    let mut payload = get(&mut input, kind)?;
    require(payload.len() == 8 * N, "a frame is of the wrong size")?;
    Ok(std::array::from_fn(|_| payload.get_u64_le()))
}
