//! The writer of one attempt.

use std::fmt;
use std::sync::Arc;

use faro_proto::Attempt;
use faro_proto::limits::MAX_BLOCK_CONTENT_BYTES;

use super::buffer::RunBuffer;
use super::slicer::Slicer;
use crate::context::Context;
use crate::memory::Buffer;
use crate::ranges::Ranges;
use crate::{Codec, Error, MapOutput, Result, ShuffleHandle};

/// How a writer brings bytes into partition order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Buffering {
    /// `Bypass` up to [`bypass_threshold`](crate::ClientConfig::bypass_threshold) partitions, and
    /// `Sort` beyond.
    #[default]
    Auto,
    /// One buffer, sorted by partition when it is full.
    Sort,
    /// A buffer for each partition, and no sort.
    Bypass,
    /// The caller writes partitions in rising order, as when it uploads a sorted file. That needs
    /// no buffer, except in some plans over 16 or more servers.
    Ordered,
}

/// The settings of a [`Writer`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct WriterOptions {
    /// How blocks are compressed.
    pub codec: Codec,
    /// How bytes are brought into partition order.
    pub buffering: Buffering,
}

enum Staging {
    Buffered(RunBuffer),
    /// `bytes` of `partition` wait in place in the open slice, or else in the scratch space.
    Ordered {
        partition: u32,
        bytes: usize,
    },
}

/// Writes the output of one attempt. Dropping it abandons the attempt.
pub struct Writer {
    staging: Staging,
    /// The content of the block being made.
    scratch: Buffer,
    slicer: Slicer,
    partitions: u32,
    ranges: Ranges,
    /// In an ordered writer, the partition written last. Those before it are complete.
    reached: Option<u32>,
    /// Set while a write is under way, and left set if it fails or is dropped.
    broken: bool,
}

impl Writer {
    pub(crate) fn new(
        context: Arc<Context>,
        shuffle: ShuffleHandle,
        attempt: Attempt,
        options: &WriterOptions,
    ) -> Self {
        let (partitions, ranges) = (shuffle.partitions(), shuffle.ranges());
        let account = context.memory.open_account();
        let buffered = |sort| Staging::Buffered(RunBuffer::new(account.clone(), partitions, sort));
        let staging = match options.buffering {
            Buffering::Auto => buffered(partitions > context.config.bypass_threshold),
            Buffering::Sort => buffered(true),
            Buffering::Bypass => buffered(false),
            // Otherwise each stripe would be a slice of its own.
            Buffering::Ordered if ranges.interleave() => buffered(true),
            Buffering::Ordered => Staging::Ordered {
                partition: 0,
                bytes: 0,
            },
        };
        let scratch = account.force_buffer(MAX_BLOCK_CONTENT_BYTES);
        let mut slicer = Slicer::new(context, shuffle, attempt, options.codec, account);
        if matches!(staging, Staging::Ordered { .. }) {
            slicer.start_last_pass();
        }
        Self {
            staging,
            scratch,
            slicer,
            partitions,
            ranges,
            reached: (options.buffering == Buffering::Ordered).then_some(0),
            broken: false,
        }
    }

    /// Appends to a partition: a record, many records, or any part of one. Readers get the
    /// partition's bytes in the order written. This compresses on the caller's thread, and waits
    /// only when uploads are behind.
    ///
    /// If a write fails or is dropped half-way, every later call fails: the attempt cannot succeed
    /// with bytes missing.
    #[inline]
    pub async fn write(&mut self, partition: u32, mut bytes: &[u8]) -> Result<()> {
        if let Staging::Buffered(buffer) = &mut self.staging
            && partition < self.partitions
            && self.reached.is_none()
            && !self.broken
        {
            bytes = &bytes[buffer.append(partition, bytes)..];
            if bytes.is_empty() {
                return Ok(());
            }
        }
        // Boxed, so that the common case above costs only a small future.
        Box::pin(self.write_through(partition, bytes)).await
    }

    /// Sends what is left and seals the attempt. It succeeds only once every slice and seal is
    /// acknowledged by as many servers as the shuffle asks for.
    pub async fn finish(mut self) -> Result<MapOutput> {
        self.begin()?;
        self.flush(true).await?;
        drop((self.staging, self.scratch));
        self.slicer.finish().await
    }

    /// For an ordered writer of one range: stores all that was written, but not the seal, without
    /// which the attempt is not whole. Only [`Self::finish`] may follow.
    pub(crate) async fn prepare(&mut self) -> Result<()> {
        self.begin()?;
        self.flush(true).await?;
        self.slicer.await_uploads().await?;
        self.broken = false;
        Ok(())
    }

    fn begin(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.broken, true) {
            true => Err(Error::invalid(
                "an earlier write of this attempt failed or was cancelled",
            )),
            false => Ok(()),
        }
    }

    async fn write_through(&mut self, partition: u32, mut bytes: &[u8]) -> Result<()> {
        self.begin()?;
        if partition >= self.partitions {
            return Err(Error::invalid(format!(
                "partition {partition} does not exist: the shuffle has {}",
                self.partitions
            )));
        }
        if let Some(reached) = self.reached.as_mut().filter(|_| !bytes.is_empty()) {
            if partition < *reached {
                return Err(Error::invalid(format!(
                    "partition {partition} follows partition {reached} in an ordered writer"
                )));
            }
            *reached = partition;
        }
        while !bytes.is_empty() {
            let taken = match &mut self.staging {
                Staging::Buffered(buffer) => buffer.append(partition, bytes),
                Staging::Ordered {
                    partition: current,
                    bytes: held,
                } if *held == 0 || partition == *current => {
                    let taken = bytes.len().min(self.scratch.len() - *held);
                    let content = match self.slicer.in_place(partition, *held + taken) {
                        Some(content) => content,
                        None => {
                            if let Some(outgrown) = self.slicer.in_place(partition, *held) {
                                self.scratch[..*held].copy_from_slice(outgrown);
                            }
                            &mut self.scratch[..*held + taken]
                        }
                    };
                    content[*held..].copy_from_slice(&bytes[..taken]);
                    (*current, *held) = (partition, *held + taken);
                    taken
                }
                Staging::Ordered { .. } => {
                    self.flush(true).await?;
                    continue;
                }
            };
            bytes = &bytes[taken..];
            if !bytes.is_empty() {
                self.flush(false).await?;
            }
        }
        self.broken = false;
        Ok(())
    }

    /// Turns all that is staged into blocks. With `last`, those close their partitions.
    async fn flush(&mut self, last: bool) -> Result<()> {
        let buffer = match &mut self.staging {
            Staging::Ordered { bytes: 0, .. } => return Ok(()),
            Staging::Ordered { partition, bytes } => {
                let (slicer, bytes) = (&mut self.slicer, std::mem::take(bytes));
                return match slicer.in_place(*partition, bytes) {
                    Some(_) => slicer.add_in_place(*partition, bytes, last),
                    None => {
                        slicer
                            .add_block(*partition, &self.scratch[..bytes], last)
                            .await
                    }
                };
            }
            Staging::Buffered(buffer) => buffer,
        };
        if last {
            self.slicer.start_last_pass();
        }
        buffer.start_draining(self.ranges.slice_order());
        for partition in self.ranges.slice_order() {
            let closes = last || Some(partition) < self.reached;
            if closes && buffer.held(partition) == 0 && self.slicer.is_open(partition) {
                self.slicer.add_block(partition, &[], true).await?;
            }
            while buffer.held(partition) > 0 {
                let content =
                    &mut self.scratch[..buffer.held(partition).min(MAX_BLOCK_CONTENT_BYTES)];
                buffer.drain(partition, content);
                self.slicer
                    .add_block(partition, content, closes && buffer.held(partition) == 0)
                    .await?;
            }
        }
        buffer.clear();
        if last {
            Ok(())
        } else {
            self.slicer.end_run().await
        }
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer")
            .field("broken", &self.broken)
            .finish_non_exhaustive()
    }
}
