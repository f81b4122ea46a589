//! Turns content into a block: compresses it, encrypts it, and writes its header.

use faro_proto::Attempt;
use faro_proto::block::Header;
use faro_proto::limits::MAX_BLOCK_CONTENT_BYTES;

use crate::cipher::{self, Encryptor};
use crate::compression::Compressor;
use crate::{Codec, EncryptionKey, Result, ShuffleHandle};

/// The size of a block, and the size that a planner is told.
#[derive(Clone, Copy)]
pub(super) struct BlockSize {
    pub(super) stored: usize,
    pub(super) plain: usize,
}

pub(super) struct BlockEncoder {
    pub(super) compressor: Compressor,
    /// Making a writer cannot fail, so a failure here waits for the first block.
    encryptor: Option<Result<Encryptor>>,
}

impl BlockEncoder {
    pub(super) fn new(
        compressor: Compressor,
        key: Option<&EncryptionKey>,
        (shuffle, attempt): (&ShuffleHandle, Attempt),
    ) -> Self {
        Self {
            compressor,
            encryptor: key.map(|key| Encryptor::new(key, shuffle, attempt)),
        }
    }

    /// Whether content is stored as it is.
    pub(super) fn is_verbatim(&self) -> bool {
        self.compressor.is_verbatim() && self.encryptor.is_none()
    }

    /// The most content that one block may have.
    pub(super) fn block_bytes(&self) -> usize {
        match self.encryptor {
            Some(_) => MAX_BLOCK_CONTENT_BYTES - cipher::OVERHEAD_BYTES,
            None => MAX_BLOCK_CONTENT_BYTES,
        }
    }

    /// Writes a block without its checksum, and chooses the codec in `header`. `out` is as
    /// [`Codec::room_for`] asks.
    pub(super) fn encode(
        &mut self,
        partition: u32,
        mut header: Header,
        content: &[u8],
        out: &mut [u8],
    ) -> Result<BlockSize> {
        let encryptor = self.encryptor.as_ref().map(Result::as_ref).transpose();
        let encryptor = encryptor.map_err(Clone::clone)?;
        // The header has the same length for every codec but none.
        header.codec = cipher::CODE;
        let mut start = header.write(out);
        let prefix_bytes = encryptor.map_or(0, |_| cipher::PREFIX_BYTES);
        let room = &mut out[start + prefix_bytes..];
        let encoded = self.compressor.encode(partition, content, room);
        if encryptor.is_none() {
            header.codec = encoded.code;
            start = header.write(out);
        }
        if encoded.code == Codec::None as u8 {
            out[start + prefix_bytes..][..content.len()].copy_from_slice(content);
        }
        let mut overhead = start;
        if let Some(encryptor) = encryptor {
            overhead += cipher::OVERHEAD_BYTES;
            let payload = &mut out[start..overhead + encoded.bytes];
            encryptor.encrypt(partition, header, encoded.code, payload);
        }
        Ok(BlockSize {
            stored: overhead + encoded.bytes,
            plain: encoded.plain_bytes,
        })
    }
}
