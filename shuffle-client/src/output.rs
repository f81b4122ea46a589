//! What a finished attempt reports to its engine.

use std::sync::Arc;

use faro_proto::Attempt;
use faro_proto::wire::pb;
use prost::Message;

use crate::{Error, Result};

/// The fingerprints of an attempt's slices, by range and then by run. An output of release 0.1.0
/// has none.
pub(crate) type Fingerprints = Arc<[pb::Fingerprints]>;

/// Proof that an attempt is stored, and what readers should expect of it. It names the content
/// too, so a reader that is given it never takes other bytes with the same attempt id for it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MapOutput {
    pub(crate) attempt: Attempt,
    pub(crate) sizes: Vec<u64>,
    /// Empty without the row codec.
    pub(crate) plain_sizes: Vec<u64>,
    pub(crate) fingerprints: Fingerprints,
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

    /// With the [row codec](crate::WriterOptions::row_fields), about what [`sizes`](Self::sizes) would
    /// be in Spark's own shuffle, and zero in the same places. Give these to a planner whose
    /// thresholds are tuned to that. Without the row codec, the two are the same.
    pub fn plain_sizes(&self) -> &[u64] {
        match self.plain_sizes.len() == self.sizes.len() {
            true => &self.plain_sizes,
            false => &self.sizes,
        }
    }

    /// The output as bytes, to send to the driver and on to readers.
    pub fn to_bytes(&self) -> Vec<u8> {
        // The sizes come last, so that an output which is cut short lacks them, and cannot pass for
        // a whole one without fingerprints. Protobuf merges messages that follow each other.
        let details = pb::MapOutput {
            ranges: self.fingerprints.to_vec(),
            plain_sizes: self.plain_sizes.clone(),
            ..Default::default()
        };
        let rest = pb::MapOutput {
            map: self.attempt.map,
            attempt: self.attempt.id,
            sizes: self.sizes.clone(),
            ..Default::default()
        };
        [details.encode_to_vec(), rest.encode_to_vec()].concat()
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
            plain_sizes: output.plain_sizes,
            fingerprints: output.ranges.into(),
        })
    }
}
