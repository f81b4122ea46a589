//! Files that are not as they were written.

use std::fs;
use std::path::{Path, PathBuf};

use faro_blockstore::ErrorKind;
use faro_proto::ShuffleId;

use super::{Dir, stop};
use crate::support::*;

/// Two segments of one tile, with two slices each.
async fn two_segments() -> (Dir, Vec<Slice>) {
    let dir = Dir::new();
    let stored = slices(0, 0..4, 3, 100);
    for half in stored.chunks(2) {
        let store = dir.open().await;
        put_all(&store, half).await;
        stop(store).await;
    }
    (dir, stored)
}

type Harm = fn(&Path);

fn truncate(path: &Path) {
    let file = fs::File::options().write(true).open(path).unwrap();
    file.set_len(file.metadata().unwrap().len() / 2).unwrap();
}

fn delete(path: &Path) {
    fs::remove_file(path).unwrap();
}

fn unfinish(path: &Path) {
    fs::rename(path, path.with_extension("partial")).unwrap();
}

#[tokio::test]
async fn a_damaged_segment_is_set_aside_reported_lost_and_can_be_sent_again() {
    // An open store has its indexes open, and does not notice what becomes of their names.
    let harms: [(_, Harm, &[bool]); _] = [
        (".data", truncate, &[false, true]),
        (".data", delete, &[false, true]),
        (".index", truncate, &[false, true]),
        (".index", delete, &[false]),
        (".index", unfinish, &[false]),
    ];
    for (suffix, harm, moments) in harms {
        for &while_open in moments {
            let (dir, stored) = two_segments().await;
            let opened = if while_open {
                Some(dir.open().await)
            } else {
                None
            };
            harm(&dir.files(suffix)[0]);
            let mut store = match opened {
                Some(store) => store,
                None => dir.open().await,
            };
            for _ in ["when found", "after a restart"] {
                assert_eq!(
                    read_error(&store, &stored[..2]).await,
                    Some(ErrorKind::Lost)
                );
                assert_eq!(
                    listed(&store, &tile(0)).await,
                    [stored[2].info, stored[3].info]
                );
                assert_holds(&store, &stored[2..]).await;
                assert_eq!(store.stats().lost_bytes, 600);
                until("the files are set aside", || {
                    !dir.files(".damaged").is_empty()
                })
                .await;
                store = dir.restart(store).await;
            }
            put_all(&store, &stored).await;
            assert_holds(&store, &stored).await;
            store.remove_shuffle(&app(), ShuffleId(0), 3).await.unwrap();
            stop(store).await;
            assert_eq!(
                dir.files("").len(),
                3,
                "only the id, the lock and the journal stay"
            );
        }
    }
}

fn snapshot(dir: &Dir) -> Vec<(PathBuf, Vec<u8>)> {
    dir.files("")
        .into_iter()
        .map(|path| (path.clone(), fs::read(path).unwrap()))
        .collect()
}

#[tokio::test]
async fn every_flipped_byte_of_an_index_is_detected() {
    let (dir, stored) = two_segments().await;
    let (sound, index) = (snapshot(&dir), dir.files(".index").remove(0));
    let content = fs::read(&index).unwrap();
    for position in 0..content.len() {
        let mut flipped = content.clone();
        flipped[position] ^= 1 << (position % 8);
        fs::write(&index, flipped).unwrap();
        let store = dir.open().await;
        assert_eq!(
            read_error(&store, &stored[..2]).await,
            Some(ErrorKind::Lost),
            "byte {position}"
        );
        stop(store).await;
        dir.files(".damaged").iter().for_each(|path| delete(path));
        for (path, content) in sound.iter().filter(|(path, _)| !path.exists()) {
            fs::write(path, content).unwrap();
        }
    }
}

#[tokio::test]
async fn a_journal_with_a_torn_end_keeps_its_whole_batches() {
    let dir = Dir::new();
    let store = dir.open().await;
    for shuffle in 0..3 {
        store
            .remove_shuffle(&app(), ShuffleId(shuffle), 1)
            .await
            .unwrap();
    }
    stop(store).await;
    let journal = &dir.files(".journal")[0];
    let content = fs::read(journal).unwrap();
    fs::write(journal, &content[..content.len() - 1]).unwrap();
    let store = dir.open().await;
    let marks = [0, 1, 2].map(|shuffle| store.removal_mark(&app(), ShuffleId(shuffle)));
    assert_eq!(marks, [Some(1), Some(1), None]);
}

#[tokio::test]
async fn only_the_latest_damaged_files_that_name_no_tile_are_kept() {
    let (dir, stored) = two_segments().await;
    for id in 0..40 {
        let role = ["data", "index", "journal"][id % 3];
        fs::write(dir.path().join(format!("faro-{id:016x}.{role}")), "noise").unwrap();
    }
    let store = dir.restart(dir.open().await).await;
    assert_holds(&store, &stored).await;
    stop(store).await;
    assert_eq!(dir.files(".damaged").len(), 16);
}
