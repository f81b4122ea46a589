//! A verified block.

use bytes::Bytes;
use faro_proto::Attempt;
use faro_proto::block::Header;

use crate::compression::decompress;
use crate::{Codec, EncryptionKey, Error, Result, ShuffleHandle, cipher};

/// A piece, of at most 1 MiB, of what one attempt wrote to one partition. Its checksum is verified.
///
/// The pieces are cut at any byte. All of them are delivered in a row and in order, and the last
/// is marked, so a record that spans blocks is never interrupted by another attempt's.
#[derive(Debug, Clone)]
pub struct Block {
    pub(super) attempt: Attempt,
    pub(super) partition: u32,
    pub(super) header: Header,
    pub(super) payload: Bytes,
    pub(super) stored_bytes: u32,
}

impl Block {
    /// The attempt that wrote it.
    pub fn attempt(&self) -> Attempt {
        self.attempt
    }

    /// Its partition.
    pub fn partition(&self) -> u32 {
        self.partition
    }

    /// Whether it ends what its attempt wrote to its partition. If not, the next block goes on.
    pub fn is_last(&self) -> bool {
        self.header.last
    }

    /// Its size once decoded.
    pub fn len(&self) -> usize {
        self.header.content_bytes
    }

    /// Whether it only serves to mark the end.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Its size as it was stored and fetched.
    pub fn stored_len(&self) -> usize {
        self.stored_bytes as usize
    }

    /// Decompresses it into the first [`len`](Self::len) bytes of `out`.
    pub fn decode_into(&self, out: &mut [u8]) -> Result<()> {
        let Some(out) = out.get_mut(..self.len()) else {
            return Err(Error::invalid(format!(
                "a block of {} bytes does not fit the buffer",
                self.len()
            )));
        };
        match decompress(self.header.codec, &self.payload, out) {
            true => Ok(()),
            false => Err(Error::invalid(format!(
                "partition {} of {} is intact, but this client cannot decode it as codec {}",
                self.partition, self.attempt, self.header.codec
            ))),
        }
    }

    /// Its content. That of an uncompressed block shares the buffer that it arrived in.
    pub fn decode(&self) -> Result<Bytes> {
        if self.header.codec == Codec::None as u8 {
            return Ok(self.payload.clone());
        }
        let mut content = vec![0; self.len()];
        self.decode_into(&mut content)?;
        Ok(content.into())
    }

    /// With a key, only blocks that were encrypted with it pass. Anybody can make a checksum.
    pub(super) fn decrypt(
        mut self,
        shuffle: &ShuffleHandle,
        key: Option<&EncryptionKey>,
    ) -> Result<Self> {
        let (attempt, partition) = (self.attempt, self.partition);
        let flaw = match (self.header.codec == cipher::CODE, key) {
            (false, None) => return Ok(self),
            (false, Some(_)) => "is not encrypted, though the reader has a key",
            (true, None) => "is encrypted, and the reader has no key",
            (true, Some(key)) => {
                match key.decrypt(shuffle, (attempt, partition), self.header, &self.payload) {
                    Some(inner) => {
                        (self.header.codec, self.payload) = inner;
                        return Ok(self);
                    }
                    None => "was encrypted with another key, or has been tampered with",
                }
            }
        };
        Err(Error::invalid(format!(
            "partition {partition} of {attempt} {flaw}"
        )))
    }
}
