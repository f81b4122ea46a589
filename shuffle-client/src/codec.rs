//! Compression of blocks.

use std::cell::RefCell;

use faro_proto::block::Header;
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

impl Codec {
    pub(crate) fn from_code(code: u8) -> Option<Self> {
        [Self::None, Self::Lz4, Self::Snappy, Self::Zstd]
            .into_iter()
            .find(|codec| *codec as u8 == code)
    }

    /// The room that [`Self::encode`] needs, whatever the codec.
    pub(crate) const fn room_for(content_bytes: usize) -> usize {
        MAX_BLOCK_HEADER_BYTES + content_bytes + content_bytes / 5 + 64
    }

    /// Writes a block without its checksum, and returns its size. Content that does not shrink is
    /// stored as it is, whatever codec `header` names.
    pub(crate) fn encode(self, mut header: Header, content: &[u8], out: &mut [u8]) -> usize {
        debug_assert_eq!(header.codec, self as u8);
        if content.len() >= SMALLEST_COMPRESSED_BYTES {
            let start = header.write(out);
            match self.compress(content, &mut out[start..]) {
                Some(bytes) if bytes < content.len() => return start + bytes,
                _ => {}
            }
        }
        header.codec = Self::None as u8;
        let start = header.write(out);
        out[start..start + content.len()].copy_from_slice(content);
        start + content.len()
    }

    pub(crate) fn compress(self, content: &[u8], out: &mut [u8]) -> Option<usize> {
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
