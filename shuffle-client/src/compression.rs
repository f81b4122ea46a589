//! A block's content to its payload and back, by the row codec or by the user's codec alone.

use crate::Codec;
use crate::codec::Encoded;
use crate::rows::{self, RowCodec};

/// Makes the payloads of one writer's blocks.
pub struct Compressor {
    codec: Codec,
    rows: Option<RowCodec>,
}

impl Compressor {
    /// The arguments are those of [`WriterOptions`](crate::WriterOptions).
    pub fn new(codec: Codec, row_fields: Option<u32>) -> Self {
        let rows = row_fields.map(|fields| RowCodec::new(fields, codec));
        Self { codec, rows }
    }

    pub(crate) fn is_verbatim(&self) -> bool {
        self.codec == Codec::None && self.rows.is_none()
    }

    pub(crate) fn has_row_codec(&self) -> bool {
        self.rows.is_some()
    }

    /// Writes the payload for a partition's next block. `out` is as [`Codec::room_for`] asks.
    pub(crate) fn encode(&mut self, partition: u32, content: &[u8], out: &mut [u8]) -> Encoded {
        match &mut self.rows {
            Some(rows) => rows.encode(partition, content, out),
            None => self.codec.encode(content, out),
        }
    }

    /// Returns the payload, which lies in `room` unless it is `content`, and the code of its codec.
    pub fn compress<'a>(&mut self, content: &'a [u8], room: &'a mut [u8]) -> (&'a [u8], u8) {
        let encoded = self.encode(0, content, room);
        match encoded.code == Codec::None as u8 {
            true => (content, encoded.code),
            false => (&room[..encoded.bytes], encoded.code),
        }
    }
}

/// Whether `payload` decodes to exactly the size of `out`.
pub fn decompress(code: u8, payload: &[u8], out: &mut [u8]) -> bool {
    match code {
        rows::CODE => rows::decode(payload, out),
        _ => Codec::from_code(code).is_some_and(|codec| codec.decompress(payload, out)),
    }
}
