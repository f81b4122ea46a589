//! What a stop writes is still format 1, which release 0.1.0 reads.
//!
//! The reader here shares no code with the store, and accepts no more than that release does. It
//! must not follow a change of the format.

use faro_proto::{ShuffleId, varint};

use super::{Dir, stop};
use crate::support::*;

fn number(input: &mut &[u8]) -> u64 {
    varint::get(input).unwrap()
}

fn skip(input: &mut &[u8], numbers: usize) {
    for _ in 0..numbers {
        number(input);
    }
}

fn bytes<'a>(input: &mut &'a [u8]) -> &'a [u8] {
    let length = number(input) as usize;
    input.split_off(..length).unwrap()
}

/// Takes a batch of version 1 off the front of `file`, and returns its payload.
fn batch<'a>(file: &mut &'a [u8]) -> &'a [u8] {
    let head = file.split_off(..16).unwrap();
    assert_eq!(head[..8], *b"FARO\x01\0\x06\0");
    let length = u32::from_le_bytes(head[8..12].try_into().unwrap());
    let payload = file.split_off(..length as usize).unwrap();
    let checksum = crc32fast::hash(&[&head[..12], payload].concat());
    assert_eq!(head[12..], checksum.to_le_bytes());
    payload
}

/// The shuffle and the data of each slice in a journal.
fn slices_in(mut file: &[u8]) -> Vec<(u64, Vec<u8>)> {
    let (mut slices, mut next_stamp) = (Vec::new(), None);
    while !file.is_empty() {
        let records = &mut batch(&mut file);
        let stamp = (number(records), number(records));
        assert!(next_stamp.is_none_or(|next| next == stamp));
        next_stamp = Some((stamp.0, stamp.1 + 1));
        while !records.is_empty() {
            let (tag, _app) = (number(records), bytes(records));
            match tag {
                1 => skip(records, 1),
                2 => skip(records, 2),
                3 => skip(records, 7),
                4 => skip(records, 4),
                5 => {
                    let shuffle = number(records);
                    skip(records, 10);
                    let (_index, data) = (bytes(records), bytes(records));
                    slices.push((shuffle, data.to_vec()));
                }
                _ => panic!("release 0.1.0 takes record {tag} for damage"),
            }
        }
    }
    slices
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_release_finds_the_small_tiles_of_a_stop() {
    let dir = Dir::new();
    let store = dir.open().await;
    let stored = Vec::from_iter((0..100).map(|shuffle| slice(shuffle, 0, 1, 200)));
    put_all(&store, &stored).await;
    store.remove_shuffle(&app(), ShuffleId(0), 0).await.unwrap();
    stop(store).await;

    assert_eq!(dir.files("").len(), 3, "a journal, an id and a lock");
    let identity = std::fs::read(dir.path().join("faro.id")).unwrap();
    assert_eq!(identity[..8], *b"FARO\x01\0\x01\0");
    let journal = std::fs::read(&dir.files(".journal")[0]).unwrap();
    let expected = stored[1..].iter().map(|slice| {
        let (_, data) = slice.blocks().next().unwrap();
        (u64::from(slice.tile.shuffle.0), data.to_vec())
    });
    assert!(slices_in(&journal).into_iter().eq(expected));
}
