//! What a finished attempt reports to its engine.

use faro_proto::Attempt;
use faro_proto::wire::pb;
use prost::Message;

use crate::{Error, Result};

/// Proof that an attempt is stored, and what readers should expect of it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MapOutput {
    pub(crate) attempt: Attempt,
    pub(crate) sizes: Vec<u64>,
}

impl MapOutput {
    /// The attempt.
    pub fn attempt(&self) -> Attempt {
        self.attempt
    }

    /// The stored bytes of each partition: zero if, and only if, nothing was written to it.
    pub fn sizes(&self) -> &[u64] {
        &self.sizes
    }

    /// The output as bytes, to send to the driver and on to readers.
    pub fn to_bytes(&self) -> Vec<u8> {
        pb::MapOutput {
            map: self.attempt.map,
            attempt: self.attempt.id,
            sizes: self.sizes.clone(),
            version: 0,
        }
        .encode_to_vec()
    }

    /// The reverse of [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let output = pb::MapOutput::decode(bytes)
            .map_err(|error| Error::invalid(format!("a map output is malformed: {error}")))?;
        Error::check_version("a map output", output.version)?;
        Ok(Self {
            attempt: Attempt {
                map: output.map,
                id: output.attempt,
            },
            sizes: output.sizes,
        })
    }
}
