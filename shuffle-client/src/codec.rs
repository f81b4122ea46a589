//! Compression of blocks.

use std::cell::RefCell;

use faro_proto::limits::MAX_BLOCK_HEADER_BYTES;

/// Less than this never shrinks by enough to pay for setting a compressor up.
const SMALLEST_COMPRESSED_BYTES: usize = 48;

const ZSTD_LEVEL: i32 = 1;

thread_local! {
    static SNAPPY: RefCell<snap::raw::Encoder> = RefCell::new(snap::raw::Encoder::new());
    static ZSTD_ENCODER: RefCell<zstd::zstd_safe::CCtx<'static>> = RefCell::default();
    static ZSTD_DECODER: RefCell<zstd::zstd_safe::DCtx<'static>> = RefCell::default();
}

/// How a writer compresses. Each block names its codec, so readers need no setting.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Codec {
    /// For bytes that are compressed or encrypted already.
    None = 0,
    /// The fastest.
    #[default]
    Lz4 = 1,
    /// Much like LZ4.
    Snappy = 2,
    /// Zstandard at level 1: smaller and slower.
    Zstd = 3,
}

/// What was made of a block's content.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Encoded {
    /// The codec that the header must name. If that is none, the content itself is the payload,
    /// and has not been copied.
    pub(crate) code: u8,
    pub(crate) bytes: usize,
    /// The same, but from the row codec an estimate of the size in Spark's own shuffle.
    pub(crate) plain_bytes: usize,
}

impl Codec {
    pub(crate) fn from_code(code: u8) -> Option<Self> {
        [Self::None, Self::Lz4, Self::Snappy, Self::Zstd]
            .into_iter()
            .find(|codec| *codec as u8 == code)
    }

    /// The room that a block needs while it is made, whatever the codec.
    pub(crate) const fn room_for(content_bytes: usize) -> usize {
        MAX_BLOCK_HEADER_BYTES + content_bytes + content_bytes / 5 + 128
    }

    /// Writes a block's payload to `out`, unless `content` does not shrink.
    pub(crate) fn encode(self, content: &[u8], out: &mut [u8]) -> Encoded {
        let (codec, bytes) = match self.shrink(content, out) {
            Some(bytes) => (self, bytes),
            None => (Self::None, content.len()),
        };
        Encoded {
            code: codec as u8,
            bytes,
            plain_bytes: bytes,
        }
    }

    /// Compresses `content` into `out`, and returns the new size if that is smaller.
    pub(crate) fn shrink(self, content: &[u8], out: &mut [u8]) -> Option<usize> {
        if content.len() < SMALLEST_COMPRESSED_BYTES {
            return None;
        }
        self.compress(content, out)
            .filter(|&bytes| bytes < content.len())
    }

    fn compress(self, content: &[u8], out: &mut [u8]) -> Option<usize> {
        match self {
            Self::None => None,
            Self::Lz4 => lz4_flex::block::compress_into(content, out).ok(),
            Self::Snappy => SNAPPY.with_borrow_mut(|snappy| snappy.compress(content, out).ok()),
            Self::Zstd => {
                ZSTD_ENCODER.with_borrow_mut(|zstd| zstd.compress(out, content, ZSTD_LEVEL).ok())
            }
        }
    }

    /// Whether `payload` decompresses to exactly the size of `out`.
    pub(crate) fn decompress(self, payload: &[u8], out: &mut [u8]) -> bool {
        let bytes = match self {
            Self::None => out.get_mut(..payload.len()).map(|out| {
                out.copy_from_slice(payload);
                payload.len()
            }),
            Self::Lz4 => lz4_flex::block::decompress_into(payload, out).ok(),
            Self::Snappy => snap::raw::Decoder::new().decompress(payload, out).ok(),
            Self::Zstd => ZSTD_DECODER.with_borrow_mut(|zstd| zstd.decompress(out, payload).ok()),
        };
        bytes == Some(out.len())
    }
}
