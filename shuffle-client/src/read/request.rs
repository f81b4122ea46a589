//! What a reader must deliver.

use std::ops::Range;

use faro_proto::Attempt;
use faro_proto::limits::MAX_PARTITIONS;
use foldhash::fast::RandomState;
use indexmap::IndexSet;

use crate::output::Fingerprints;
use crate::{EncryptionKey, Error, MapOutput, Result, ShuffleHandle};

/// Names a range of partitions, and which attempts wrote to which of them. The reader delivers
/// exactly that, and fails if any of it is absent.
#[derive(Debug, Clone)]
pub struct ReadRequest {
    pub(super) partitions: Range<u32>,
    pub(super) in_order: bool,
    pub(super) key: Option<EncryptionKey>,
    /// The attempt of each row in `written`. They keep the order in which they were named, which is
    /// often rising already and so makes sorting them cheap.
    pub(super) rows: IndexSet<Attempt, RandomState>,
    /// A bit for each attempt and partition.
    written: Vec<u64>,
    /// By row, for the attempts that were named by their outputs.
    pub(super) fingerprints: Vec<Option<Fingerprints>>,
    /// What was wrong with a call, to be reported when the reader is made.
    mistake: Option<String>,
}

impl ReadRequest {
    /// A request for these partitions, which expects nothing yet.
    pub fn new(partitions: Range<u32>) -> Self {
        Self {
            partitions,
            in_order: false,
            key: None,
            rows: IndexSet::default(),
            written: Vec::new(),
            fingerprints: Vec::new(),
            mistake: None,
        }
    }

    /// Expects the bytes that `attempt` wrote to `partition`, of which there must be some.
    pub fn expect(&mut self, attempt: Attempt, partition: u32) -> &mut Self {
        if !self.partitions.contains(&partition) || self.partitions.end > MAX_PARTITIONS {
            let Range { start, end } = self.partitions;
            self.mistake = Some(format!(
                "partition {partition} is outside the request's {start}..{end}"
            ));
            return self;
        }
        let (row, _) = self.rows.insert_full(attempt);
        self.written
            .resize((self.rows.len() * self.partitions.len()).div_ceil(64), 0);
        let bit = self.bit(row, partition);
        self.written[bit / 64] |= 1 << (bit % 64);
        self
    }

    /// Expects all that an attempt wrote to the request's partitions. Unlike [`Self::expect`], it
    /// names the very bytes, even if the app's id or the attempt's has been used twice.
    pub fn expect_output(&mut self, output: &MapOutput) -> &mut Self {
        let (known, attempt) = (output.sizes().len(), output.attempt());
        if known < self.partitions.end as usize {
            self.mistake = Some(format!(
                "the output of {attempt} has only {known} partitions"
            ));
        }
        let sizes = output.sizes().iter().skip(self.partitions.start as usize);
        for (partition, &size) in self.partitions.clone().zip(sizes) {
            if size > 0 {
                self.expect(attempt, partition);
            }
        }
        if let Some(row) = self.rows.get_index_of(&attempt)
            && !output.fingerprints.is_empty()
        {
            self.fingerprints.resize(self.rows.len(), None);
            self.fingerprints[row] = Some(output.fingerprints.clone());
        }
        self
    }

    /// Delivers by partition and then by map index, instead of whatever arrives first. Where the
    /// reader's bound leaves less than 2 MiB for each map group, it may pass that bound by 2 MiB.
    pub fn in_order(&mut self) -> &mut Self {
        self.in_order = true;
        self
    }

    /// For a shuffle whose writers had [this key](crate::WriterOptions::key). The read then fails at
    /// any block that none of them has written for its place, even one that is not encrypted.
    pub fn decrypt_with(&mut self, key: EncryptionKey) -> &mut Self {
        self.key = Some(key);
        self
    }

    pub(super) fn expects(&self, row: usize, partition: u32) -> bool {
        let bit = self.bit(row, partition);
        self.written[bit / 64] >> (bit % 64) & 1 == 1
    }

    pub(super) fn check(&self, shuffle: &ShuffleHandle) -> Result<()> {
        let Range { start, end } = self.partitions;
        if start > end || end > shuffle.partitions() {
            return Err(Error::invalid(format!(
                "partitions {start}..{end} do not exist: shuffle {} has {}",
                shuffle.shuffle(),
                shuffle.partitions()
            )));
        }
        self.mistake
            .as_ref()
            .map_or(Ok(()), |mistake| Err(Error::invalid(mistake)))
    }

    fn bit(&self, row: usize, partition: u32) -> usize {
        row * self.partitions.len() + (partition - self.partitions.start) as usize
    }
}
