//! A block's payload: its two sections, each through the user's codec if that pays.
//!
//! ```text
//! payload := section of numbers, section of text
//! section := varint stored bytes << 3 | codec, [varint bytes, unless the codec is 0], stored bytes
//! ```

use std::cell::RefCell;

use faro_proto::varint;

use super::decoder::Decoder;
use super::encoder::Encoder;
use crate::Codec;

/// What a block's header names as its codec.
pub(crate) const CODE: u8 = 4;

thread_local! {
    static WRITER: RefCell<PayloadWriter> = RefCell::default();
    static READER: RefCell<PayloadReader> = RefCell::default();
}

#[derive(Default)]
pub(super) struct PayloadWriter {
    pub(super) encoder: Encoder,
    compressed: Vec<u8>,
    pub(super) payload: Vec<u8>,
}

#[derive(Default)]
pub(super) struct PayloadReader {
    pub(super) decoder: Decoder,
    numbers: Vec<u8>,
    text: Vec<u8>,
}

impl PayloadWriter {
    /// Lends this thread's.
    pub(super) fn with<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        WRITER.with_borrow_mut(work)
    }

    /// Makes the payload of what the encoder has split. Packed numbers seldom shrink, but columns
    /// that repeat each other do, and codecs are quick to pass over the rest.
    pub(super) fn assemble(&mut self, codec: Codec) {
        self.payload.clear();
        for section in [&self.encoder.numbers.out, &self.encoder.text] {
            put_section(section, codec, &mut self.compressed, &mut self.payload);
        }
    }

    /// The size that `codec` alone gives `content`. It leaves the payload as it is.
    pub(super) fn measure(&mut self, codec: Codec, content: &[u8]) -> usize {
        make_room(&mut self.compressed, content);
        codec.encode(content, &mut self.compressed).bytes
    }
}

fn make_room(scratch: &mut Vec<u8>, content: &[u8]) {
    scratch.resize(scratch.len().max(Codec::room_for(content.len())), 0);
}

fn put_section(section: &[u8], codec: Codec, scratch: &mut Vec<u8>, out: &mut Vec<u8>) {
    make_room(scratch, section);
    let pays = |&bytes: &usize| bytes + 4 < section.len() - section.len() / 64;
    match codec.shrink(section, scratch).filter(pays) {
        Some(bytes) => {
            varint::put(out, (bytes << 3 | codec as usize) as u64);
            varint::put(out, section.len() as u64);
            out.extend(&scratch[..bytes]);
        }
        None => {
            varint::put(out, (section.len() << 3) as u64);
            out.extend(section);
        }
    }
}

/// Whether `payload` decodes to exactly the size of `out`.
pub(crate) fn decode(payload: &[u8], out: &mut [u8]) -> bool {
    READER.with_borrow_mut(|reader| reader.decode(payload, out).is_some())
}

impl PayloadReader {
    pub(super) fn decode(&mut self, mut payload: &[u8], out: &mut [u8]) -> Option<()> {
        // A field's word takes eight bytes as content, and under three times that as numbers.
        let limit = 3 * out.len() + 64;
        let numbers = take_section(&mut payload, limit, &mut self.numbers)?;
        let text = take_section(&mut payload, out.len(), &mut self.text)?;
        (self.decoder.join(numbers, text, out)).filter(|()| payload.is_empty())
    }
}

fn take_section<'a, 'input: 'a>(
    input: &mut &'input [u8],
    limit: usize,
    scratch: &'a mut Vec<u8>,
) -> Option<&'a [u8]> {
    let tag = varint::get_u32(input).ok()?;
    let (codec, stored_bytes) = (Codec::from_code(tag as u8 & 7)?, tag as usize >> 3);
    if codec == Codec::None {
        return input.split_off(..stored_bytes);
    }
    let bytes = varint::get_u32(input).ok()? as usize;
    if bytes > limit {
        return None;
    }
    scratch.resize(scratch.len().max(bytes), 0);
    let (stored, section) = (input.split_off(..stored_bytes)?, &mut scratch[..bytes]);
    codec.decompress(stored, section).then_some(section)
}
