use proptest::prelude::*;
use rand::RngExt;

use super::table::*;
use crate::Codec;
use crate::rows::RowCodec;
use crate::rows::cpu::Cpu;
use crate::rows::framing::Framing;
use crate::rows::layout::Layout;
use crate::rows::payload::{CODE, PayloadReader, PayloadWriter};

const CODECS: [Codec; 4] = [Codec::None, Codec::Lz4, Codec::Snappy, Codec::Zstd];

/// By column, whether or not that is smaller. Fails unless all instruction sets agree.
fn by_column(content: &[u8], head: usize, fields: usize, codec: Codec) -> Option<Vec<u8>> {
    let [baseline, best] = [Cpu::BASELINE, Cpu::default()].map(|cpu| {
        let (mut writer, mut reader) = (PayloadWriter::default(), PayloadReader::default());
        (writer.encoder.numbers.cpu, reader.decoder.cpu) = (cpu, cpu);
        writer.encoder.split(content, head, Layout { fields })?;
        writer.assemble(codec);
        let mut decoded = vec![0xa5; content.len()];
        reader.decode(&writer.payload, &mut decoded).unwrap();
        assert!(decoded == content, "the content has changed");
        Some(writer.payload)
    });
    assert!(baseline == best, "two sets of instructions differ");
    best
}

proptest! {
    #[test]
    fn rows_of_any_types_come_back_exactly(
        seed: u64, fields in prop_oneof![0..6_usize, 60..70_usize], rows in 1..300_usize, codec in 0..4_usize,
    ) {
        let content = random_table(seed, fields, rows);
        prop_assert!(by_column(&content, 0, fields, CODECS[codec]).is_some());
    }

    // This reaches padding that is not zero, nulls with a value, and slots out of place.
    #[test]
    fn rows_that_spark_would_not_write_come_back_exactly(
        seed: u64, fields in 0..6_usize, claimed in 0..6_usize, rows in 1..40_usize,
    ) {
        let (mut content, mut rng) = (random_table(seed, fields, rows), rng(seed));
        for _ in 0..20 {
            let at = rng.random_range(0..content.len());
            let kept = content[at];
            content[at] ^= 1 << rng.random_range(0..8);
            by_column(&content, 0, claimed, Codec::None);
            if by_column(&content, 0, fields, Codec::None).is_none() || rng.random() {
                content[at] = kept;
            }
        }
    }

    #[test]
    fn blocks_may_be_cut_at_any_byte(seed: u64, fields in 0..6_usize, largest in 1..3000_usize) {
        let (content, mut rng) = (random_table(seed, fields, 200), rng(seed));
        let mut codec = RowCodec::new(fields as u32, Codec::Lz4);
        let mut rests = [&content[..]; 3];
        while let Some(partition) = (0..3).max_by_key(|&at| rests[at].len()).filter(|&at| !rests[at].is_empty()) {
            let bytes = rng.random_range(0..=largest).min(rests[partition].len());
            round_trip(&mut codec, partition as u32, rests[partition].split_off(..bytes).unwrap());
        }
    }

    #[test]
    fn a_malformed_payload_is_an_error_or_other_rows_and_never_a_panic(
        seed: u64, fields in 0..6_usize, rows in 1..60_usize, codec in 0..2_usize,
    ) {
        let (content, mut rng) = (random_table(seed, fields, rows), rng(seed));
        let payload = by_column(&content, 0, fields, CODECS[codec]).unwrap();
        let (mut reader, mut out) = (PayloadReader::default(), vec![0; content.len() + 1]);
        prop_assert!(reader.decode(&payload, &mut out).is_none());
        prop_assert!(reader.decode(&payload, &mut out[2..]).is_none());
        for at in 0..payload.len().min(400) {
            prop_assert!(reader.decode(&payload[..at], &mut out[1..]).is_none());
            let mut damaged = payload.clone();
            damaged[at] = [rng.random(), 0, 64, 65, 66, 67, 0x90, 0xff][rng.random_range(0..8)];
            reader.decode(&damaged, &mut out[1..]);
        }
        reader.decode(&payload, &mut out[1..]).unwrap();
        prop_assert_eq!(&out[1..], content);
    }
}

#[test]
fn a_full_block_comes_back_exactly_from_several_groups() {
    for (seed, fields) in (0..12).zip([1, 2, 9].into_iter().cycle()) {
        let mut content = random_table(seed, fields, (1 << 20) / (12 + 8 * fields));
        content.truncate(1 << 20);
        assert!(by_column(&content, 0, fields, Codec::Lz4).is_some());
    }
}

#[test]
fn thousands_of_columns_and_none_are_stored_by_column() {
    for (fields, rows) in [(5000, 6), (0, 60_000)] {
        let mut rng = rng(1);
        let mut values =
            || Vec::from_iter((0..fields).map(|_| Value::Word(rng.random_range(0..99))));
        let content: Vec<_> = (0..rows).flat_map(|_| row(&values())).collect();
        let encoded = round_trip(&mut RowCodec::new(fields, Codec::Lz4), 0, &content);
        assert_eq!(encoded.code, CODE, "{fields} fields");
    }
}

#[test]
fn rows_after_one_that_is_larger_than_a_block_are_found_again() {
    let mut content = row(&[Value::Bytes(noise(&mut rng(1), 250_001))]);
    let first_bytes = content.len();
    content.extend((0..20_000).flat_map(|number| row(&[Value::Word(number)])));
    let mut codec = RowCodec::new(1, Codec::Lz4);
    let blocks = content.chunks(100_001);
    let stored: usize = blocks
        .map(|block| round_trip(&mut codec, 0, block).bytes)
        .sum();
    assert!(stored < first_bytes + 1000, "{stored} bytes");
}

#[test]
fn framing_finds_the_next_row_after_any_two_cuts() {
    let lengths = [0_u32, 3, 0, 260, 1];
    let rows = lengths.map(|it| [&it.to_be_bytes(), &vec![9; it as usize][..]].concat());
    let starts = Vec::from_iter((0..=rows.len()).map(|row| rows[..row].concat().len()));
    let content = rows.concat();
    for second in 0..=content.len() {
        for first in 0..=second {
            let mut framing = Framing::BETWEEN_ROWS;
            for block in [&content[..first], &content[first..second]] {
                let head = framing.finish_row(block);
                framing.pass(&block[head..]);
            }
            let next = second + framing.finish_row(&content[second..]);
            assert_eq!(Some(&next), starts.iter().find(|&&start| start >= second));
        }
    }
}
