//! Looking at a directory from outside.

use std::fs;
use std::path::Path;

use faro_blockstore::{BlockStore, Condition, ErrorKind, inspect};
use faro_proto::ShuffleId;
use faro_proto::StorageLevel::DiskOnly;

use super::{Dir, stop};
use crate::support::*;

/// One segment with an index of several chunks, and a journal of two batches.
async fn running() -> (Dir, BlockStore, Slice) {
    let dir = Dir::new();
    let store = dir.open().await;
    let stored = slice(0, 0, 1100, 200).at(DiskOnly);
    stored.put(&store).await.unwrap();
    for mark in 0..2 {
        let removed = store.remove_shuffle(&app(), ShuffleId(1), mark).await;
        removed.unwrap();
    }
    (dir, store, stored)
}

fn change(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut content = fs::read(path).unwrap();
    change(&mut content);
    fs::write(path, content).unwrap();
}

#[tokio::test]
async fn a_running_stores_directory_is_described_and_left_as_it_is() {
    let (dir, store, stored) = running().await;
    fs::write(dir.path().join("notes"), "").unwrap();
    fs::create_dir(dir.path().join("faro-0000000000000002.index")).unwrap();
    let files = dir.files("");
    let found = inspect(dir.path()).unwrap();
    assert_eq!(
        (found.server_id, found.format_version, found.other_files),
        (Some(store.server_id()), Some(1), 2)
    );
    let ([segment], [journal]) = (&found.segments[..], &found.journals[..]) else {
        panic!("{found:?}");
    };
    assert_eq!(
        (&segment.tile, segment.spec, segment.slices, segment.bytes),
        (
            &Some(tile(0)),
            Some(stored.spec),
            1,
            store.stats().disk_bytes
        )
    );
    assert!(files.contains(&dir.path().join(&segment.file)));
    let conditions = [&found.identity, &segment.condition, &journal.condition];
    assert_eq!(conditions, [&Condition::Sound; 3]);
    assert_eq!(dir.files(""), files);
}

#[tokio::test]
async fn a_flaw_anywhere_in_an_index_is_found() {
    let (dir, store, _) = running().await;
    stop(store).await;
    let index = &dir.files(".index")[0];
    for position in (0..fs::metadata(index).unwrap().len() as usize).step_by(13) {
        change(index, |content| content[position] ^= 1);
        let segment = inspect(dir.path()).unwrap().segments.remove(0);
        assert!(
            matches!(segment.condition, Condition::Flawed(_)),
            "byte {position}"
        );
        assert_eq!(segment.tile, Some(tile(0)));
        change(index, |content| content[position] ^= 1);
    }
}

#[tokio::test]
async fn short_unfinished_and_missing_files_are_told_apart() {
    let (dir, store, _) = running().await;
    stop(store).await;
    let [data, index, journal, id] =
        [".data", ".index", ".journal", ".id"].map(|suffix| dir.files(suffix).remove(0));
    let segment = || {
        inspect(dir.path()).unwrap().segments[0]
            .condition
            .to_string()
    };
    change(&data, |content| content.truncate(5000));
    assert!(segment().starts_with("its data file has 5000 bytes"));
    fs::rename(&index, index.with_extension("partial")).unwrap();
    assert_eq!(segment(), "unfinished");
    fs::remove_file(index.with_extension("partial")).unwrap();
    assert_eq!(segment(), "its index file is missing");

    change(&journal, |content| content.truncate(content.len() - 1));
    assert_eq!(
        inspect(dir.path()).unwrap().journals[0].condition,
        Condition::Torn
    );
    for path in [&journal, &id] {
        change(path, |content| content[17] ^= 1);
    }
    let found = inspect(dir.path()).unwrap();
    assert_eq!(found.server_id, None);
    for condition in [&found.identity, &found.journals[0].condition] {
        assert_eq!(condition.to_string(), "a checksum is wrong");
    }
}

#[test]
fn a_directory_that_is_missing_or_not_a_stores_is_refused() {
    let dir = Dir::new();
    assert_eq!(kind(inspect(dir.path())), Some(ErrorKind::Io));
    fs::create_dir(dir.path()).unwrap();
    assert_eq!(kind(inspect(dir.path())), Some(ErrorKind::Invalid));
}

#[tokio::test]
async fn damage_before_a_journals_last_batch_is_a_flaw_wherever_it_is() {
    let (dir, store, _) = running().await;
    let journal = &dir.files(".journal")[0];
    let mut ends = Vec::new();
    for mark in 2..5 {
        let removed = store.remove_shuffle(&app(), ShuffleId(1), mark).await;
        removed.unwrap();
        ends.push(fs::metadata(journal).unwrap().len() as usize);
    }
    stop(store).await;
    for position in ends[0]..ends[1] {
        change(journal, |content| content[position] ^= 0x40);
        for found in [inspect(dir.path()), faro_blockstore::verify(dir.path())] {
            let condition = &found.unwrap().journals[0].condition;
            assert!(matches!(condition, Condition::Flawed(_)), "byte {position}");
        }
        change(journal, |content| content[position] ^= 0x40);
    }
}

#[tokio::test]
async fn damage_to_what_a_stop_left_in_the_journal_is_not_taken_for_a_torn_write() {
    let dir = Dir::new();
    let store = dir.open().await;
    for shuffle in 0..20 {
        slice(shuffle, 0, 1, 2000).put(&store).await.unwrap();
    }
    stop(store).await;
    change(&dir.files(".journal")[0], |content| {
        let middle = content.len() / 2;
        content[middle] ^= 1;
    });
    let condition = &inspect(dir.path()).unwrap().journals[0].condition;
    assert!(matches!(condition, Condition::Flawed(_)), "{condition}");
}
