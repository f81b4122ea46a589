use rand::rngs::SmallRng;
use rand::{Rng, RngExt};

use super::table::*;
use crate::Codec;
use crate::rows::RowCodec;

type Column = fn(&mut SmallRng, u64) -> Value;

/// What the blocks take with the row codec, with LZ4 alone, in its estimate, and in Spark's LZ4 streams.
fn totals(fields: u32, blocks: impl Iterator<Item = Vec<u8>>) -> [f64; 4] {
    let (mut codec, mut totals) = (RowCodec::new(fields, Codec::Lz4), [0.0; 4]);
    let lz4 = |bytes: &[u8]| Codec::Lz4.encode(bytes, &mut vec![0; Codec::room_for(bytes.len())]);
    for (partition, block) in (0..).zip(blocks) {
        let encoded = round_trip(&mut codec, partition, &block);
        assert!(encoded.plain_bytes > 0);
        let frames = block.chunks(32 << 10).map(|frame| 21 + lz4(frame).bytes);
        let sparks = frames.sum::<usize>() + 21;
        let sizes = [
            encoded.bytes,
            lz4(&block).bytes,
            encoded.plain_bytes,
            sparks,
        ];
        for (total, bytes) in totals.iter_mut().zip(sizes) {
            *total += bytes as f64;
        }
    }
    totals
}

fn word(number: i64) -> Value {
    Value::Word(number as u64)
}

#[test]
fn each_kind_of_column_takes_about_the_bits_that_it_needs() {
    let kinds: [(&str, f64, Column); 9] = [
        ("constant", 0.1, |_, _| word(7)),
        ("narrow", 10.1, |rng, _| {
            word(rng.random_range(5_000_000..5_001_000))
        }),
        ("with nulls", 10.1, |rng, _| {
            match rng.random_range(0..1000) {
                ..50 => Value::Null,
                day => word(2_450_000 + day),
            }
        }),
        ("ints around zero", 7.1, |rng, _| {
            word((rng.random_range(-60..60) as u32).into())
        }),
        ("rising", 2.1, |rng, at| {
            Value::Word(100 * at + rng.random_range(0..2))
        }),
        ("runs", 1.4, |_, at| Value::Word(rng(at / 50).next_u64())),
        ("few doubles", 4.4, |rng, _| {
            Value::Word((0.1 * f64::from(rng.random_range(0..16))).to_bits())
        }),
        ("few strings", 5.0, |rng, _| {
            Value::Bytes(format!("a city with a long name, {}", rng.random_range(0..16)).into())
        }),
        ("wide decimals", 24.2, |rng, _| {
            Value::Decimal(Some(noise(rng, 3)))
        }),
    ];
    for (kind, most_bits, column) in kinds {
        let (mut rng, rows) = (rng(1), 4000);
        let block = (0..rows)
            .flat_map(|at| row(&[column(&mut rng, at)]))
            .collect();
        let bits = 8.0 * totals(1, [block].into_iter())[0] / rows as f64;
        assert!(bits <= most_bits, "{kind}: {bits} bits for each row");
    }
}

/// Blocks of six fields that suit columns no better than they suit LZ4.
fn hard_block(kind: usize, rows: usize, rng: &mut SmallRng) -> Vec<u8> {
    let random_row = |rng: &mut SmallRng| row(&[(); 6].map(|()| Value::Word(rng.next_u64())));
    let sentence = |rng: &mut SmallRng| {
        let words = (0..30).map(|_| format!("word{} ", rng.random_range(0..200)));
        Value::Bytes(words.collect::<String>().into())
    };
    let few: Vec<_> = (0..rows.div_ceil(8)).map(|_| random_row(rng)).collect();
    let rows = (0..rows).map(|at| match kind {
        0 => random_row(rng),
        1 => row(&[(); 6].map(|()| sentence(rng))),
        2 => few[at % few.len()].clone(),
        3 => few[rng.random_range(0..few.len())].clone(),
        4 => row(&vec![Value::Word(rng.next_u64()); 6]),
        5 => row(&vec![Value::Bytes(noise(rng, 200)); 6]),
        _ => noise(rng, 60),
    });
    rows.flatten().collect()
}

#[test]
fn no_shuffle_grows_by_more_than_two_percent_and_its_estimate_stays_close() {
    let mut rng = rng(2);
    for rows in [1, 5, 150] {
        for (first, second) in (0..7).flat_map(|first| (first..7).map(move |it| (first, it))) {
            // The two kinds take turns, follow each other, or are mixed unevenly.
            for mix in 0..3 {
                let blocks = (0..100).map(|block| {
                    let is_first = [block % 2 == 0, block < 30, rng.random_bool(0.8)][mix];
                    hard_block(if is_first { first } else { second }, rows, &mut rng)
                });
                let [stored, plain, estimate, sparks] = totals(6, blocks);
                let case = format!("kinds {first} and {second}, mix {mix}, {rows} rows");
                assert!(stored <= 1.02 * plain, "{case}: {stored} against {plain}");
                // Two kinds that take the same room as columns cannot be told apart without LZ4.
                let slack = if first == second { 0.05 } else { 0.35 };
                assert!(
                    (estimate / sparks - 1.0).abs() < slack,
                    "{case}: {estimate} for {sparks}"
                );
            }
        }
    }
}

#[test]
fn a_column_that_starts_to_repeat_another_is_noticed_however_far_apart_they_lie() {
    let mut rng = rng(3);
    for (numbers, length, rows) in [(0, 192, 450), (30, 192, 450), (0, 20_000, 10)] {
        let blocks = (0..76).map(|block| {
            let mut random_row = || {
                let mut values = Vec::from_iter((0..numbers).map(|_| word(rng.random_range(0..9))));
                let [first, other] = [(); 2].map(|()| Value::Bytes(noise(&mut rng, length)));
                values.extend([first.clone(), if block < 12 { other } else { first }]);
                row(&values)
            };
            (0..rows).flat_map(|_| random_row()).collect()
        });
        let [stored, plain, estimate, sparks] = totals(numbers + 2, blocks);
        assert!(stored <= 1.02 * plain, "{stored} against {plain}");
        assert!(
            (estimate / sparks - 1.0).abs() < 0.1,
            "{estimate} for {sparks}"
        );
    }
}

#[test]
fn the_estimate_follows_when_numbers_take_the_place_of_text() {
    let mut rng = rng(4);
    for (rows, text_first) in [(10, true), (10, false), (200, true), (200, false)] {
        let blocks = (0..76).map(|block| {
            let mut random_row = || {
                let is_text = (block < 12) == text_first;
                let most = if is_text { 0 } else { 99 };
                let mut values = Vec::from_iter((0..60).map(|_| word(rng.random_range(0..=most))));
                values.push(Value::Bytes(noise(&mut rng, if is_text { 52 } else { 0 })));
                row(&values)
            };
            (0..rows).flat_map(|_| random_row()).collect()
        });
        let [_, _, estimate, sparks] = totals(61, blocks);
        assert!(
            (estimate / sparks - 1.0).abs() < 0.1,
            "{estimate} for {sparks}"
        );
    }
}

#[test]
fn small_blocks_notice_when_columns_start_to_repeat_later_rows() {
    let mut rng = rng(5);
    for rows in [30, 100, 300] {
        let blocks = (0..76).map(|block| {
            let numbers = Vec::from_iter((0..7 * rows).map(|_| rng.next_u64() >> 19));
            let stride = if block < 15 { 7 } else { 1 };
            let row_at = |at: usize| {
                row(&Vec::from_iter(
                    numbers[at * stride..][..7]
                        .iter()
                        .map(|&it| Value::Word(it)),
                ))
            };
            (0..rows).flat_map(row_at).collect()
        });
        let [stored, plain, estimate, sparks] = totals(7, blocks);
        assert!(stored <= 1.02 * plain, "{rows}: {stored} against {plain}");
        assert!(
            (estimate / sparks - 1.0).abs() < 0.1,
            "{rows}: {estimate} for {sparks}"
        );
    }
}

#[test]
fn the_estimate_knows_that_spark_finds_fewer_repeats_in_its_short_frames() {
    let mut rng = rng(6);
    let strings = Vec::from_iter((0..200).map(|_| Value::Bytes(noise(&mut rng, 128))));
    let mut random_row = || row(&[strings[rng.random_range(0..200)].clone()]);
    let blocks = (0..20).map(|_| (0..3000).flat_map(|_| random_row()).collect());
    let [_, plain, estimate, sparks] = totals(1, blocks);
    assert!(sparks > 1.5 * plain);
    assert!(
        (estimate / sparks - 1.0).abs() < 0.05,
        "{estimate} for {sparks}"
    );
}
