//! How large content is in Spark's own shuffle, which is what Spark's planner is tuned to.

use super::payload::PayloadWriter;
use crate::Codec;

/// Spark's LZ4 and Snappy streams compress this much at a time, and find no repeat further apart.
const FRAME_BYTES: usize = 32 << 10;

/// The compressed size in such frames, if that can differ from the size in one piece.
pub(super) fn compressed_in_frames(
    codec: Codec,
    content: &[u8],
    writer: &mut PayloadWriter,
) -> Option<usize> {
    let is_cut = matches!(codec, Codec::Lz4 | Codec::Snappy) && content.len() > FRAME_BYTES;
    let frames = content.chunks(FRAME_BYTES);
    is_cut.then(|| frames.map(|frame| writer.measure(codec, frame)).sum())
}

/// The headers of a stream and of its frames.
pub(super) fn overhead_bytes(codec: Codec, content_bytes: usize) -> usize {
    let frames = content_bytes.div_ceil(FRAME_BYTES);
    match codec {
        Codec::Lz4 => 21 + 21 * frames,
        Codec::Snappy => 16 + 4 * frames,
        Codec::Zstd | Codec::None => 0,
    }
}
