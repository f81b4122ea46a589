//! A segment's header and index, and the journal.
#![no_main]

// The store keeps its format private, so the parsers are compiled in here.
#[path = "../../../blockstore/src/format/mod.rs"]
#[expect(dead_code, unused_imports, reason = "the encoders are not fuzzed")]
mod format;

use format::frame::{self, Kind};
use format::header::Header;
use format::index::{Outline, TRAILER_BYTES, Trailer};
use format::journal::{Record, Replay};

/// A fuzzer would never guess a checksum.
fn framed(kind: Kind, payload: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    frame::put(&mut out, kind, |out| out.extend(payload));
    out
}

/// The input is a trailer's two numbers, and then payloads that each start with their length.
fn check_segment(mut input: &[u8]) -> Option<()> {
    let numbers = input.split_off(..2)?;
    let [offset, blocks] = [u64::from(numbers[0]), u64::from(numbers[1]) * 8];
    let mut next = |kind| {
        let bytes = usize::from(*input.split_off_first()?);
        Some(framed(kind, input.split_off(..bytes)?))
    };
    let header = Header::decode(&next(Kind::Header)?).ok()?;
    assert_eq!(Header::decode(&header.encode()).as_ref(), Ok(&header));
    let outline = next(Kind::Outline)?;
    let index_bytes = offset + (outline.len() + TRAILER_BYTES) as u64;
    let trailer = frame::of_numbers(Kind::Trailer, &[offset, blocks]);
    let trailer = Trailer::decode(&trailer, index_bytes).ok()?;
    let outline = Outline::decode(&outline, &header, trailer).ok()?;
    let (mut end, mut last) = (0, None);
    for chunk in 0..outline.chunks() {
        for entry in outline.decode_chunk(chunk, &next(Kind::Chunk)?).ok()? {
            assert!(entry.offset == end && Some(entry.place) > last);
            assert!((entry.place.slice as usize) < outline.slices.len());
            (end, last) = (end + entry.bytes, Some(entry.place));
        }
    }
    assert_eq!(end, header.data_bytes);
    Some(())
}

fn check_journal(input: &[u8]) -> Option<()> {
    let records = Replay::decode(input).ok()?.records;
    let mut rest = &records[..];
    while !rest.is_empty() {
        let record = Record::decode(&mut rest).unwrap();
        let mut again = Vec::new();
        record.encode(&mut again);
        assert_eq!(Record::decode(&mut &again[..]), Ok(record));
    }
    Some(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    check_segment(input);
    check_journal(input);
    check_journal(&framed(Kind::Batch, input));
});
