//! Chooses between columns and the user's codec alone, for each block of one writer.
//!
//! Trying both would be slower than either. So only samples are encoded both ways, and other blocks
//! follow the last sample of about their size. A sample also tells how large such a block would be
//! without columns, which is what an engine's planner is tuned to.

use foldhash::HashMap;

use super::framing::Framing;
use super::layout::Layout;
use super::payload::{CODE, PayloadWriter};
use crate::Codec;
use crate::codec::Encoded;

/// How many blocks follow a sample that was a surprise. Each that is not multiplies this by eight.
const FIRST_INTERVAL: u32 = 1;
const LONGEST_INTERVAL: u32 = 64;

/// A block whose ratio differs from its sample's by more than this factor has other data.
const TOLERANCE: f32 = 1.25;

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
    columns_win: bool,
    /// Payload ÷ content: for the winner, and for the user's codec alone.
    ratio: f32,
    plain_ratio: f32,
    interval: u32,
    followers_left: u32,
}

impl Sample {
    fn resembles(&self, ratio: f32) -> bool {
        (self.ratio / TOLERANCE..=self.ratio * TOLERANCE).contains(&ratio)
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
        let (encoded, passed) =
            PayloadWriter::with(|writer| self.choose(writer, content, head, out));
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
        let known = &mut self.samples[content.len().max(1).ilog2() as usize];
        let leader = known.as_mut().filter(|sample| sample.followers_left > 0);
        let leader = leader.map(|sample| {
            sample.followers_left -= 1;
            *sample
        });

        let mut plain = None;
        if let Some(sample) = leader.filter(|sample| !sample.columns_win) {
            let encoded = *plain.insert(codec.encode(content, out));
            if sample.resembles(encoded.bytes as f32 / size) {
                return (encoded, head);
            }
        }
        let Some(tail) = writer.encoder.split(content, head, self.layout) else {
            return (plain.unwrap_or_else(|| codec.encode(content, out)), head);
        };
        writer.assemble(codec);
        if let Some(sample) = leader.filter(|sample| sample.columns_win)
            && writer.payload.len() < content.len()
            && sample.resembles(writer.payload.len() as f32 / size)
        {
            let plain_bytes = (size * sample.plain_ratio).ceil() as usize;
            return (as_columns(&writer.payload, plain_bytes, out), tail);
        }

        let plain = plain.unwrap_or_else(|| codec.encode(content, out));
        // A block without a codec has a shorter header.
        let columns_win = writer.payload.len() + 3 < plain.bytes;
        let encoded = match columns_win {
            true => as_columns(&writer.payload, plain.bytes, out),
            false => plain,
        };
        let ratio = encoded.bytes as f32 / size;
        let confirmed =
            known.filter(|last| last.columns_win == columns_win && last.resembles(ratio));
        let interval = confirmed.map_or(FIRST_INTERVAL, |last| 8 * last.interval);
        let interval = interval.min(LONGEST_INTERVAL);
        *known = Some(Sample {
            columns_win,
            ratio,
            plain_ratio: plain.bytes as f32 / size,
            interval,
            followers_left: interval,
        });
        (encoded, tail)
    }
}

fn as_columns(payload: &[u8], plain_bytes: usize, out: &mut [u8]) -> Encoded {
    out[..payload.len()].copy_from_slice(payload);
    Encoded {
        code: CODE,
        bytes: payload.len(),
        plain_bytes,
    }
}
