//! Removing attempts, shuffles and apps.

use std::time::Duration;

use faro_blockstore::{ErrorKind, Lease};
use faro_proto::ShuffleId;

use super::Dir;
use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn removing_a_shuffle_frees_memory_and_disk_under_readers() {
    let dir = Dir::new();
    let store = dir.open().await;
    let stored = slices(0, 0..30, 16, 64 * KIB);
    put_all(&store, &stored).await;
    let page = store.read(&request(&stored, 3..4)).await.unwrap();
    let reading = async {
        loop {
            match read_all(&store, request(&stored, 2..9)).await {
                Ok(found) => assert!(is_exact(&found, &stored, 2..9)),
                Err(error) => break assert_eq!(error.kind(), ErrorKind::Removed),
            }
        }
    };
    let removing = async {
        until("the reader is under way", || {
            store.stats().disk_read_bytes > 4 << 20
        })
        .await;
        store
            .remove_shuffle(&app(), ShuffleId(0), 29)
            .await
            .unwrap();
    };
    tokio::join!(reading, removing);
    until("the files are deleted and closed", || {
        dir.files(".data").is_empty() && store.stats().open_files == 0
    })
    .await;
    let held = &stored[..page.blocks.len()];
    assert!(is_exact(&blocks_of(&page), held, 3..4));
    drop(page);
    until_empty(&store).await;
    assert_eq!(store.tiles(), []);
}

#[tokio::test]
async fn a_mark_covers_lower_attempts_for_good_and_spares_higher_ones() {
    let dir = Dir::new();
    let store = dir.open().await;
    let stored = slices(0, 0..10, 10, 10 * KIB);
    put_all(&store, &stored).await;
    let mut store = dir.restart(store).await;
    for (shuffle, mark) in [(0, 5), (0, 2), (1, 0)] {
        store
            .remove_shuffle(&app(), ShuffleId(shuffle), mark)
            .await
            .unwrap();
    }
    for _ in ["before a restart", "after it"] {
        assert_eq!(store.removal_mark(&app(), ShuffleId(0)), Some(5));
        for straggler in [&stored[5], &slice(1, 0, 1, 1)] {
            assert_eq!(kind(straggler.put(&store).await), Some(ErrorKind::Removed));
        }
        assert_eq!(
            read_error(&store, &stored[5..]).await,
            Some(ErrorKind::Removed)
        );
        assert_holds(&store, &stored[6..]).await;
        until("a merge frees the space", || {
            store.stats().disk_bytes < 500 * KIB as u64
        })
        .await;
        store = dir.restart(store).await;
    }
}

#[tokio::test]
async fn a_tombstone_frees_its_attempt_and_keeps_the_tile_listed() {
    let dir = Dir::new();
    let store = dir.open().await;
    let stored = slices(ShuffleId::NAMED_BLOCKS.0, 0..2, 1, 100 * KIB);
    put_all(&store, &stored[..1]).await;
    let store = dir.restart(store).await;
    put_all(&store, &stored[1..]).await;
    for slice in &stored {
        store
            .remove_attempt(&slice.tile, slice.spec, slice.info.name.attempt)
            .await
            .unwrap();
    }
    until_empty(&store).await;
    drop(store);
    let store = dir.open().await;
    assert_eq!(store.tiles()[0].id, stored[0].tile);
    assert_eq!(kind(stored[0].put(&store).await), Some(ErrorKind::Removed));
}

#[tokio::test]
async fn a_removed_app_is_forgotten_and_its_id_can_be_used_afresh() {
    let dir = Dir::new();
    let store = dir.open().await;
    let first = slice(0, 3, 4, KIB);
    let lease = Lease {
        length: Duration::MAX,
        remaining: Duration::from_millis(1500),
    };
    first.put(&store).await.unwrap();
    store.remove_shuffle(&app(), ShuffleId(1), 9).await.unwrap();
    store.set_lease(&app(), lease).await.unwrap();
    let store = dir.restart(store).await;
    assert_eq!(store.apps(), [(app(), Some(lease))]);

    store.remove_app(&app()).await.unwrap();
    assert_eq!(store.apps(), []);
    let second = [first.altered(), slice(1, 0, 1, 1)];
    put_all(&store, &second).await;
    let store = dir.restart(store).await;
    assert_eq!(store.apps(), [(app(), None)]);
    assert_holds(&store, &second[..1]).await;
    assert_holds(&store, &second[1..]).await;
}
