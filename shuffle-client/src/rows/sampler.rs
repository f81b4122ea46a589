//! Chooses between columns and the user's codec alone, for each block of one writer.
//!
//! Trying both would be slower than either. So only samples are encoded both ways, and other blocks
//! follow the last sample of about their size. A sample also tells how large such a block would be
//! in Spark's own shuffle.

use foldhash::HashMap;

use super::framing::Framing;
use super::layout::Layout;
use super::payload::{CODE, PayloadWriter};
use super::spark_streams::{compressed_in_frames, overhead_bytes};
use crate::Codec;
use crate::codec::Encoded;

/// How many blocks follow a sample that differs from the one before. Each sample that confirms the
/// one before is followed by eight times as many, up to the longest interval.
const FIRST_INTERVAL: u32 = 1;
const LONGEST_INTERVAL: u32 = 64;

/// Columns that save less than this share are not worth the risk of following a sample.
const LEAST_SAVING: f32 = 0.1;

/// Two figures that differ by more than this factor come from different kinds of data.
const TOLERANCE: f32 = 1.25;

/// One part in this many of a block is compressed as it is.
const PROBE_PARTS: usize = 32;

/// The probe of a small block has this size, but is at most a quarter of the block. A probe of less
/// than half this size tells nothing, and is skipped.
const SMALL_PROBE_BYTES: usize = 512;

pub(crate) struct RowCodec {
    layout: Layout,
    codec: Codec,
    /// The partitions whose last block ended in mid-row.
    unfinished: HashMap<u32, Framing>,
    /// By the logarithm of the block's size, since small blocks compress less.
    samples: [Option<Sample>; 32],
}

#[derive(Clone, Copy)]
struct Sample {
    /// `None` if its followers get the user's codec alone.
    columns: Option<Profile>,
    /// Payload ÷ content, for the user's codec alone.
    plain_ratio: f32,
    /// How many times as large that payload is in Spark's frames.
    framed_factor: f32,
    interval: u32,
    followers_left: u32,
}

/// What tells kinds of data apart, for a block that has been split into columns.
#[derive(Clone, Copy)]
struct Profile {
    /// Payload ÷ content.
    ratio: f32,
    /// Packed numbers ÷ content.
    numbers_ratio: f32,
    /// The plain ratio of a small part. It shows what repeats within rows, which columns can hide.
    probe_ratio: f32,
}

fn are_close(a: f32, b: f32) -> bool {
    a <= b * TOLERANCE && b <= a * TOLERANCE
}

impl Profile {
    fn of(writer: &mut PayloadWriter, content: &[u8], codec: Codec) -> Self {
        let size = content.len() as f32;
        let small = SMALL_PROBE_BYTES.min(content.len() / 4);
        let probe = &content[content.len() / 2..][..small.max(content.len() / PROBE_PARTS)];
        Self {
            ratio: writer.payload.len() as f32 / size,
            numbers_ratio: writer.encoder.numbers.out.len() as f32 / size,
            probe_ratio: match probe.len() < SMALL_PROBE_BYTES / 2 {
                true => 1.0,
                false => writer.measure(codec, probe) as f32 / probe.len() as f32,
            },
        }
    }

    fn resembles(self, other: Self) -> bool {
        // Numbers may vary freely while they are a small part of the payload.
        let slack = self.ratio / 2.0;
        are_close(self.ratio, other.ratio)
            && are_close(self.numbers_ratio + slack, other.numbers_ratio + slack)
            && are_close(self.probe_ratio, other.probe_ratio)
    }
}

impl RowCodec {
    pub(crate) fn new(fields: u32, codec: Codec) -> Self {
        Self {
            layout: Layout {
                fields: fields as usize,
            },
            codec,
            unfinished: HashMap::default(),
            samples: [None; 32],
        }
    }

    /// Writes the payload for a partition's next block. `out` is as [`Codec::room_for`] asks.
    pub(crate) fn encode(&mut self, partition: u32, content: &[u8], out: &mut [u8]) -> Encoded {
        let mut framing = (self.unfinished.remove(&partition)).unwrap_or(Framing::BETWEEN_ROWS);
        let head = framing.finish_row(content);
        let (mut encoded, passed) =
            PayloadWriter::with(|writer| self.choose(writer, content, head, out));
        let factor = self.samples[size_class(content)].map_or(1.0, |it| it.framed_factor);
        encoded.plain_bytes = (encoded.plain_bytes as f32 * factor).ceil() as usize
            + overhead_bytes(self.codec, content.len());
        framing.pass(&content[passed..]);
        if framing != Framing::BETWEEN_ROWS {
            self.unfinished.insert(partition, framing);
        }
        encoded
    }

    /// Also returns the start of the latest row that it has found.
    fn choose(
        &mut self,
        writer: &mut PayloadWriter,
        content: &[u8],
        head: usize,
        out: &mut [u8],
    ) -> (Encoded, usize) {
        let (codec, size) = (self.codec, content.len() as f32);
        let known = &mut self.samples[size_class(content)];
        let leader = known.as_mut().filter(|sample| sample.followers_left > 0);
        let leader = leader.map(|sample| {
            sample.followers_left -= 1;
            *sample
        });

        // Once the plain payload is made, it stays in `out` unless columns replace it.
        let mut plain = None;
        if let Some(sample) = leader.filter(|sample| sample.columns.is_none()) {
            let plain = *plain.insert(codec.encode(content, out));
            if are_close(sample.plain_ratio, plain.bytes as f32 / size) {
                return (plain, head);
            }
        }
        let Some(tail) = writer.encoder.split(content, head, self.layout) else {
            return (plain.unwrap_or_else(|| codec.encode(content, out)), head);
        };
        writer.assemble(codec);
        let profile = Profile::of(writer, content, codec);
        let is_like = |sample: &Sample| sample.columns.is_some_and(|it| it.resembles(profile));
        if let Some(sample) = leader.filter(is_like)
            && profile.ratio < sample.plain_ratio
        {
            let plain_bytes = (size * sample.plain_ratio).ceil() as usize;
            return (as_columns(&writer.payload, plain_bytes, out), tail);
        }

        let framed = compressed_in_frames(codec, content, writer);
        let plain = plain.unwrap_or_else(|| codec.encode(content, out));
        let plain_ratio = plain.bytes as f32 / size;
        let columns_pay = profile.ratio <= (1.0 - LEAST_SAVING) * plain_ratio;
        let confirmed = known.filter(|last| match columns_pay {
            true => is_like(last) && are_close(last.plain_ratio, plain_ratio),
            false => last.columns.is_none(),
        });
        let interval = confirmed.map_or(FIRST_INTERVAL, |last| 8 * last.interval);
        let interval = interval.min(LONGEST_INTERVAL);
        *known = Some(Sample {
            columns: columns_pay.then_some(profile),
            plain_ratio,
            framed_factor: framed.map_or(1.0, |bytes| bytes as f32 / plain.bytes as f32),
            interval,
            followers_left: interval,
        });
        // Columns must save more than the three bytes by which a header without a codec is shorter.
        match writer.payload.len() + 3 < plain.bytes {
            true => (as_columns(&writer.payload, plain.bytes, out), tail),
            false => (plain, tail),
        }
    }
}

fn size_class(content: &[u8]) -> usize {
    content.len().max(1).ilog2() as usize
}

fn as_columns(payload: &[u8], plain_bytes: usize, out: &mut [u8]) -> Encoded {
    out[..payload.len()].copy_from_slice(payload);
    Encoded {
        code: CODE,
        bytes: payload.len(),
        plain_bytes,
    }
}
