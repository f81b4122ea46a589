//! A hash of one map's content, by which `faro push` tells whether it is given the same files again.

use anyhow::Result;
use faro_client::{Client, MapOutput, ReadRequest, ShuffleHandle};
use xxhash_rust::xxh3::Xxh3Default;

use super::spark_files::MapFiles;

/// It does not depend on how the partitions' bytes are cut into pieces.
#[derive(Default)]
pub struct Digest {
    data: Xxh3Default,
    /// Of where each partition with any bytes starts.
    starts: Xxh3Default,
    bytes: u64,
    partition: Option<u32>,
}

impl Digest {
    /// Partitions come in rising order.
    pub fn add(&mut self, partition: u32, bytes: &[u8]) {
        if !bytes.is_empty() && self.partition.replace(partition) != Some(partition) {
            self.starts.update(&partition.to_le_bytes());
            self.starts.update(&self.bytes.to_le_bytes());
        }
        self.data.update(bytes);
        self.bytes += bytes.len() as u64;
    }

    pub fn finish(mut self) -> u64 {
        self.starts.update(&self.data.digest().to_le_bytes());
        self.starts.digest()
    }

    pub async fn of_files(files: &MapFiles) -> Result<u64> {
        let mut digest = Self::default();
        let add = async |partition, bytes: &[u8]| {
            digest.add(partition, bytes);
            Ok(())
        };
        files.read(add).await?;
        Ok(digest.finish())
    }

    pub async fn of_stored(
        client: &Client,
        handle: &ShuffleHandle,
        output: &MapOutput,
    ) -> Result<u64> {
        let mut request = ReadRequest::new(0..handle.partitions());
        request.in_order().expect_output(output);
        let (mut reader, mut digest) = (client.reader(handle, request)?, Self::default());
        while let Some(block) = reader.next_block().await? {
            digest.add(block.partition(), &block.decode()?);
        }
        Ok(digest.finish())
    }
}
