//! What a shuffle should hold: every byte follows from a seed, an attempt and a partition.

use std::collections::BTreeSet;
use std::ops::Range;

use faro_client::{
    Attempt, Client, MapOutput, ReadRequest, Reader, Result, ShuffleHandle, Writer, WriterOptions,
};
use rand::rngs::SmallRng;
use rand::{Rng, RngExt, SeedableRng};

/// Different attempts of one map write different bytes, so mixing them shows.
#[derive(Debug, Clone, Copy)]
pub struct Model {
    /// Decides everything.
    pub seed: u64,
    /// How many partitions there are.
    pub partitions: u32,
    /// The mean size of what one attempt writes to one partition. One in eight is empty.
    pub mean_bytes: usize,
}

impl Model {
    /// What `attempt` writes to `partition`. It compresses to about two thirds.
    pub fn content(&self, attempt: Attempt, partition: u32) -> Vec<u8> {
        let mut rng = self.rng(attempt, partition);
        let bytes = if rng.random_ratio(1, 8) {
            0
        } else {
            rng.random_range(1..=self.mean_bytes * 16 / 7)
        };
        let mut content = vec![partition as u8; bytes];
        content
            .chunks_mut(96)
            .for_each(|record| rng.fill_bytes(record.rchunks_mut(60).next().unwrap()));
        content
    }

    /// Writes some of an attempt's partitions, in records that interleave unless `in_order`.
    pub async fn fill(
        &self,
        writer: &mut Writer,
        attempt: Attempt,
        partitions: Range<u32>,
        in_order: bool,
    ) -> Result<()> {
        let mut rng = self.rng(attempt, u32::MAX);
        let contents: Vec<_> = partitions
            .map(|partition| (partition, self.content(attempt, partition)))
            .collect();
        let mut left: Vec<_> = contents
            .iter()
            .rev()
            .map(|(partition, content)| (*partition, &content[..]))
            .collect();
        while !left.is_empty() {
            let at = if in_order {
                left.len() - 1
            } else {
                rng.random_range(0..left.len())
            };
            let (partition, rest) = &mut left[at];
            // Mostly small records, and now and then all that is left.
            let longest = if rng.random_ratio(1, 64) {
                rest.len()
            } else {
                rest.len().min(self.mean_bytes / 16 + 8)
            };
            let record = rest
                .split_off(..rng.random_range(longest / 2..=longest))
                .unwrap();
            writer.write(*partition, record).await?;
            if rest.is_empty() {
                left.swap_remove(at);
            }
        }
        Ok(())
    }

    /// Writes a whole attempt.
    pub async fn write(
        &self,
        client: &Client,
        shuffle: &ShuffleHandle,
        attempt: Attempt,
        options: &WriterOptions,
    ) -> Result<MapOutput> {
        let mut writer = client.writer(shuffle, attempt, options);
        let in_order = options.buffering == faro_client::Buffering::Ordered;
        self.fill(&mut writer, attempt, 0..self.partitions, in_order)
            .await?;
        writer.finish().await
    }

    /// Starts to read `partitions` of `outputs`.
    pub fn reader(
        &self,
        client: &Client,
        shuffle: &ShuffleHandle,
        outputs: &[MapOutput],
        partitions: Range<u32>,
    ) -> Reader {
        let mut request = ReadRequest::new(partitions);
        outputs
            .iter()
            .for_each(|output| _ = request.expect_output(output));
        client.reader(shuffle, request).unwrap()
    }

    /// Reads to the end, and returns how many bytes that was. It panics on a wrong, repeated or
    /// interleaved byte, and on an end that comes early; only an error may cut a read short.
    /// `after_block` is awaited after each block, with its attempt and partition.
    pub async fn verify(
        &self,
        mut reader: Reader,
        outputs: &[MapOutput],
        partitions: Range<u32>,
        mut after_block: impl AsyncFnMut(Attempt, u32),
    ) -> Result<usize> {
        let everything = partitions.flat_map(|partition| {
            outputs
                .iter()
                .map(move |output| (output.attempt(), partition))
        });
        let mut unseen: BTreeSet<_> = everything.collect();
        let mut total = 0;
        while let Some(mut block) = reader.next_block().await? {
            let place @ (attempt, partition) = (block.attempt(), block.partition());
            assert!(
                unseen.remove(&place),
                "{place:?} came twice, or was not asked for"
            );
            let content = self.content(attempt, partition);
            let mut rest = &content[..];
            loop {
                assert_eq!(
                    (block.attempt(), block.partition()),
                    place,
                    "blocks are interleaved"
                );
                let expected = rest.split_off(..block.len());
                assert!(
                    expected == Some(&block.decode().unwrap()[..]),
                    "wrong bytes in {place:?}"
                );
                after_block(attempt, partition).await;
                if block.is_last() {
                    break;
                }
                block = reader
                    .next_block()
                    .await?
                    .expect("the read ended in mid-partition");
            }
            assert!(rest.is_empty(), "{place:?} is cut short");
            total += content.len();
        }
        for (attempt, partition) in unseen {
            assert!(
                self.content(attempt, partition).is_empty(),
                "partition {partition} of {attempt} is missing"
            );
        }
        Ok(total)
    }

    /// [`Self::reader`] and [`Self::verify`] in one.
    pub async fn read(
        &self,
        client: &Client,
        shuffle: &ShuffleHandle,
        outputs: &[MapOutput],
        partitions: Range<u32>,
    ) -> Result<usize> {
        self.verify(
            self.reader(client, shuffle, outputs, partitions.clone()),
            outputs,
            partitions,
            async |_, _| (),
        )
        .await
    }

    fn rng(&self, attempt: Attempt, partition: u32) -> SmallRng {
        let mix = |state: u64, word: u64| {
            (state ^ word)
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                .rotate_left(29)
        };
        SmallRng::seed_from_u64(
            [attempt.id, attempt.map.into(), partition.into()]
                .into_iter()
                .fold(self.seed, mix),
        )
    }
}
