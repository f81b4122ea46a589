//! Encryption of blocks, after compression, with AES-256-GCM.
//!
//! ```text
//! payload := the writer's salt (16 bytes) | the inner codec (1) | the inner payload | tag (16)
//! ```
//!
//! A shuffle can have too many blocks for random nonces. So each writer has a key of its own,
//! derived from the user's key, a random salt, and the app, shuffle and attempt. Within a writer,
//! the partition and the block's number are a nonce that never repeats. The rest of the header is
//! authenticated too, so a block cannot be moved, or passed off as the last.

use std::fmt;

use bytes::Bytes;
use faro_proto::Attempt;
use faro_proto::block::Header;
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use ring::hkdf;
use ring::rand::{SecureRandom, SystemRandom};

use crate::{Error, Result, ShuffleHandle};

/// What the header of an encrypted block names as its codec.
pub(crate) const CODE: u8 = 5;

const SALT_BYTES: usize = 16;
const TAG_BYTES: usize = 16;

/// What comes before the inner payload.
pub(crate) const PREFIX_BYTES: usize = SALT_BYTES + 1;

/// All that encryption adds to a payload.
pub(crate) const OVERHEAD_BYTES: usize = PREFIX_BYTES + TAG_BYTES;

const MIN_SECRET_BYTES: usize = 16;

/// The key that a shuffle's writers and readers share. Servers and masters never see it.
#[derive(Clone)]
pub struct EncryptionKey(hkdf::Prk);

impl EncryptionKey {
    /// `secret` must be at least 16 random bytes. A password will not do.
    pub fn new(secret: &[u8]) -> Result<Self> {
        if secret.len() < MIN_SECRET_BYTES {
            return Err(Error::invalid(format!(
                "an encryption key needs at least {MIN_SECRET_BYTES} bytes, not {}",
                secret.len()
            )));
        }
        let purpose = hkdf::Salt::new(hkdf::HKDF_SHA256, b"faro blocks 1");
        Ok(Self(purpose.extract(secret)))
    }

    fn for_writer(&self, salt: &[u8], shuffle: &ShuffleHandle, attempt: Attempt) -> LessSafeKey {
        // Only the last part varies in length, so no two writers give the same bytes.
        let writer = [
            salt,
            &shuffle.shuffle().0.to_le_bytes(),
            &attempt.map.to_le_bytes(),
            &attempt.id.to_le_bytes(),
            shuffle.app().as_str().as_bytes(),
        ];
        let material = self.0.expand(&writer, &AES_256_GCM);
        LessSafeKey::new(UnboundKey::from(material.expect("HKDF can give 32 bytes")))
    }

    /// Gives the inner codec and payload, unless the block is not what that writer put there.
    pub(crate) fn decrypt(
        &self,
        shuffle: &ShuffleHandle,
        (attempt, partition): (Attempt, u32),
        header: Header,
        payload: &[u8],
    ) -> Option<(u8, Bytes)> {
        let (&[ref salt @ .., code], ciphertext) = payload.split_first_chunk::<PREFIX_BYTES>()?;
        let (key, mut inner) = (self.for_writer(salt, shuffle, attempt), ciphertext.to_vec());
        let (nonce, claims) = place(partition, header, code);
        let bytes = key.open_in_place(nonce, claims, &mut inner).ok()?.len();
        inner.truncate(bytes);
        Some((code, inner.into()))
    }
}

impl fmt::Debug for EncryptionKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EncryptionKey").finish_non_exhaustive()
    }
}

/// Encrypts the blocks of one writer.
pub(crate) struct Encryptor {
    salt: [u8; SALT_BYTES],
    key: LessSafeKey,
}

impl Encryptor {
    pub(crate) fn new(
        key: &EncryptionKey,
        shuffle: &ShuffleHandle,
        attempt: Attempt,
    ) -> Result<Self> {
        // Not from the host, whose randomness may be a simulator's and repeat.
        let mut salt = [0; SALT_BYTES];
        (SystemRandom::new().fill(&mut salt))
            .map_err(|_| Error::retry("the system gives no random bytes to encrypt with"))?;
        let key = key.for_writer(&salt, shuffle, attempt);
        Ok(Self { salt, key })
    }

    /// Completes `payload`, in which only the inner payload, of codec `code`, is written so far.
    pub(crate) fn encrypt(&self, partition: u32, header: Header, code: u8, payload: &mut [u8]) {
        let (prefix, rest) = payload.split_at_mut(PREFIX_BYTES);
        let (inner, tag) = rest.split_at_mut(rest.len() - TAG_BYTES);
        prefix[..SALT_BYTES].copy_from_slice(&self.salt);
        prefix[SALT_BYTES] = code;
        let (nonce, claims) = place(partition, header, code);
        let made = self.key.seal_in_place_separate_tag(nonce, claims, inner);
        tag.copy_from_slice(made.expect("a block is far below GCM's limit").as_ref());
    }
}

fn place(partition: u32, header: Header, code: u8) -> (Nonce, Aad<[u8; 6]>) {
    let mut nonce = [0; 12];
    nonce[..4].copy_from_slice(&partition.to_le_bytes());
    nonce[4..8].copy_from_slice(&header.number.to_le_bytes());
    let mut claims = [code, header.last.into(), 0, 0, 0, 0];
    claims[2..].copy_from_slice(&(header.content_bytes as u32).to_le_bytes());
    (Nonce::assume_unique_for_key(nonce), Aad::from(claims))
}
