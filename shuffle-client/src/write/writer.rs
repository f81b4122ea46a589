//! The writer of one attempt.

use std::fmt;
use std::sync::Arc;

use faro_proto::Attempt;

use super::buffer::RunBuffer;
use super::encoding::BlockEncoder;
use super::setback::Setbacks;
use super::slicer::Slicer;
use crate::compression::Compressor;
use crate::context::Context;
use crate::memory::Buffer;
use crate::ranges::Ranges;
use crate::{Codec, EncryptionKey, Error, MapOutput, Result, ShuffleHandle};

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
    /// Turns the row codec on, for Spark SQL's rows of this many fields, each after its length as
    /// four big-endian bytes. Blocks are then stored by column where samples show that to pay,
    /// and `codec` takes what is left. Any other bytes come back exactly too. Readers of 0.1.0 refuse
    /// such blocks.
    pub row_fields: Option<u32>,
    /// Encrypts every block. Readers [need the same key](crate::ReadRequest::decrypt_with). No two
    /// writers then give the same bytes, so an attempt cannot be written a second time.
    pub key: Option<EncryptionKey>,
    /// For an engine that can free room, or keep the output elsewhere.
    #[doc(hidden)]
    pub setbacks: Option<Setbacks>,
}

/// Writes the output of one attempt. Dropping it abandons the attempt.
pub struct Writer {
    /// `None` if the caller's order is already that of the slices.
    buffer: Option<RunBuffer>,
    /// Without a buffer, how many bytes of partition `reached` wait to become a block. They lie in
    /// place in the open slice if they can, and else in `scratch`.
    gathered: usize,
    /// The content of the block being made.
    scratch: Buffer,
    slicer: Slicer,
    ranges: Ranges,
    ordered: bool,
    /// The partitions before this one are complete. It stays 0 unless the writer is ordered.
    reached: u32,
    /// Set while a write is under way, and so left set if that write fails or is dropped.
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
        let buffered = |sort| Some(RunBuffer::new(account.clone(), partitions, sort));
        let buffer = match options.buffering {
            Buffering::Auto => buffered(partitions > context.config.bypass_threshold),
            Buffering::Sort => buffered(true),
            Buffering::Bypass => buffered(false),
            // Without a buffer, each stripe would be a small slice of its own.
            Buffering::Ordered if ranges.interleave() => buffered(true),
            Buffering::Ordered => None,
        };
        let (key, writer) = (options.key.as_ref(), (&shuffle, attempt));
        let compressor = Compressor::new(options.codec, options.row_fields);
        let encoder = BlockEncoder::new(compressor, key, writer);
        let scratch = account.force_buffer(encoder.block_bytes());
        let setbacks = options.setbacks.as_ref();
        let mut slicer = Slicer::new(context, shuffle, attempt, encoder, account, setbacks);
        if buffer.is_none() {
            slicer.start_last_pass();
        }
        Self {
            buffer,
            gathered: 0,
            scratch,
            slicer,
            ranges,
            ordered: options.buffering == Buffering::Ordered,
            reached: 0,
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
        if let Some(buffer) = &mut self.buffer
            && partition < self.ranges.partitions()
            && (!self.ordered || partition == self.reached)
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
        drop((self.buffer, self.scratch));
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
        let (partitions, reached) = (self.ranges.partitions(), self.reached);
        if partition >= partitions {
            return Err(Error::invalid(format!(
                "partition {partition} does not exist: the shuffle has {partitions}"
            )));
        }
        if self.ordered && partition != reached && !bytes.is_empty() {
            if partition < reached {
                return Err(Error::invalid(format!(
                    "partition {partition} follows partition {reached} in an ordered writer"
                )));
            }
            self.flush_gathered(true).await?;
            self.reached = partition;
        }
        while !bytes.is_empty() {
            let taken = match &mut self.buffer {
                Some(buffer) => buffer.append(partition, bytes),
                None => self.gather(bytes),
            };
            bytes = &bytes[taken..];
            if !bytes.is_empty() {
                self.flush(false).await?;
            }
        }
        self.broken = false;
        Ok(())
    }

    /// Adds as much of `bytes` as fits to the block being gathered, and says how much that was.
    fn gather(&mut self, bytes: &[u8]) -> usize {
        let held = self.gathered;
        let taken = bytes.len().min(self.scratch.len() - held);
        self.gathered += taken;
        let content = match self.slicer.in_place(self.reached, self.gathered) {
            Some(content) => content,
            None => {
                // The block may have just outgrown the open slice, and then moves out of it.
                if let Some(outgrown) = self.slicer.in_place(self.reached, held) {
                    self.scratch[..held].copy_from_slice(outgrown);
                }
                &mut self.scratch[..self.gathered]
            }
        };
        content[held..].copy_from_slice(&bytes[..taken]);
        taken
    }

    /// Turns what was gathered, if anything, into a block. With `last`, it closes its partition.
    async fn flush_gathered(&mut self, last: bool) -> Result<()> {
        let (partition, bytes) = (self.reached, std::mem::take(&mut self.gathered));
        if bytes == 0 {
            Ok(())
        } else if self.slicer.in_place(partition, bytes).is_some() {
            self.slicer.add_in_place(partition, bytes, last)
        } else {
            let content = &self.scratch[..bytes];
            self.slicer.add_block(partition, content, last).await
        }
    }

    /// Turns all bytes that wait into blocks. With `last`, those close their partitions.
    async fn flush(&mut self, last: bool) -> Result<()> {
        let Some(buffer) = &mut self.buffer else {
            return self.flush_gathered(last).await;
        };
        if last {
            self.slicer.start_last_pass();
        }
        buffer.start_draining(self.ranges.slice_order());
        for partition in self.ranges.slice_order() {
            let closes = last || partition < self.reached;
            if closes && buffer.held(partition) == 0 && self.slicer.is_open(partition) {
                self.slicer.add_block(partition, &[], true).await?;
            }
            if let Some(content) = buffer.take_whole(partition) {
                self.slicer.add_block(partition, &content, closes).await?;
            }
            while buffer.held(partition) > 0 {
                let bytes = buffer.held(partition).min(self.scratch.len());
                let content = &mut self.scratch[..bytes];
                buffer.drain(partition, content);
                let is_last = closes && buffer.held(partition) == 0;
                self.slicer.add_block(partition, content, is_last).await?;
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
