//! What one store finds of another's data.

use faro_blockstore::{BlockStore, ErrorKind};
use faro_faulty_storage::FaultyBucket;
use faro_proto::ShuffleId;
use object_store::{ObjectStoreExt, PutPayload};

use super::{attach, attached, config, empty, open, upload};
use crate::sim::FaultyDisk;
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_second_store_serves_what_it_attaches_and_attaches_nothing_twice() {
    let flaky = FaultyBucket::default();
    let first = slices(0, 0..6, 50, KIB);
    let mut second = slices(0, 6..9, 50, KIB);
    second.iter_mut().for_each(|slice| slice.tile.group = 1);
    // Two replicas, which overlap.
    upload(&flaky.bucket(), &first[..4]).await;
    upload(&flaky.bucket(), &[&first[2..], &second].concat()).await;

    let store = open(&flaky.bucket()).await;
    assert_eq!(read_error(&store, &first).await, Some(ErrorKind::Unknown));
    store.attach(&app(), ShuffleId(0), Some(1)).await.unwrap();
    assert_holds(&store, &second).await;
    assert_eq!(read_error(&store, &first).await, Some(ErrorKind::Unknown));
    tokio::join!(attach(&store, 0), attach(&store, 0));
    assert_holds(&store, &first).await;
    let before = store.stats();
    attach(&store, 0).await;
    let after = store.stats();
    assert_eq!(
        (after.segments, after.bucket_reads),
        (3, before.bucket_reads + 1)
    );
    put_all(&store, &first).await;
    assert_eq!(store.stats().put_bytes, 0);
    assert_eq!(
        kind(first[0].altered().put(&store).await),
        Some(ErrorKind::Conflict)
    );
}

#[tokio::test(start_paused = true)]
async fn a_restarted_store_has_its_own_uploads_once_it_attaches_them() {
    let (flaky, disk) = (FaultyBucket::default(), FaultyDisk::new(0));
    let store = BlockStore::open(config(&disk, &flaky.bucket()))
        .await
        .unwrap();
    let stored = slices(0, 0..70, 10, 100 * KIB);
    put_all(&store, &stored).await;
    store.shutdown().await.unwrap();
    disk.cut_power();
    drop(store);
    let store = BlockStore::open(config(&disk, &flaky.bucket()))
        .await
        .unwrap();
    assert!(listed(&store, &tile(0)).await.len() < stored.len());
    attach(&store, 0).await;
    assert_holds(&store, &stored).await;
    assert_eq!(store.stats().lost_bytes, 0);
}

#[tokio::test(start_paused = true)]
async fn a_removed_attempt_never_comes_back() {
    let flaky = FaultyBucket::default();
    let stored = slices(0, 0..3, 2, KIB);
    let (id, spec) = (tile(0), stored[0].spec);
    let early = upload(&flaky.bucket(), &stored).await;
    // The store that removes it need never have seen it.
    let remover = open(&flaky.bucket()).await;
    remover.remove_attempt(&id, spec, attempt(1)).await.unwrap();
    assert!(remover.tiles()[0].is_in_bucket);
    attach(&early, 0).await;
    for store in [early, attached(&flaky.bucket(), 0).await] {
        assert_eq!(
            read_error(&store, &stored[1..2]).await,
            Some(ErrorKind::Removed)
        );
        assert_eq!(listed(&store, &id).await, [stored[0].info, stored[2].info]);
        assert!(store.tiles()[0].is_in_bucket);
    }
}

#[tokio::test(start_paused = true)]
async fn removals_leave_objects_alone_and_attaching_honours_them() {
    let flaky = FaultyBucket::default();
    let stored = slices(0, 0..6, 2, KIB);
    upload(&flaky.bucket(), &stored[..2]).await;
    upload(&flaky.bucket(), &stored[2..]).await;
    let names = flaky.names().await;
    let store = attached(&flaky.bucket(), 0).await;
    store.remove_shuffle(&app(), ShuffleId(0), 3).await.unwrap();
    attach(&store, 0).await;
    assert_eq!(
        listed(&store, &tile(0)).await,
        [stored[4].info, stored[5].info]
    );
    assert_eq!(store.stats().segments, 1);

    let app = app();
    let ((), removed) = tokio::join!(biased; attach(&store, 0), store.remove_app(&app));
    removed.unwrap();
    until_empty(&store).await;
    store.shutdown().await.unwrap();
    assert_eq!((store.apps(), store.stats().bucket_bytes), (Vec::new(), 0));
    assert_eq!(flaky.names().await, names);
}

#[tokio::test(start_paused = true)]
async fn a_removal_that_overtakes_an_attach_holds() {
    let flaky = FaultyBucket::default();
    upload(&flaky.bucket(), &slices(0, 0..1, 2, KIB)).await;
    let (store, app) = (open(&flaky.bucket()).await, app());
    put_all(&store, &slices(1, 0..1, 2, KIB)).await;
    let ((), removed) = tokio::join!(biased; attach(&store, 0), store.remove_app(&app));
    removed.unwrap();
    assert_eq!(store.tiles(), []);
}

#[tokio::test(start_paused = true)]
async fn a_damaged_segment_is_lost_or_absent_and_stays_in_the_bucket() {
    for ending in [".data", ".index"] {
        let flaky = FaultyBucket::default();
        let stored = slices(0, 0..2, 2, KIB);
        let store = upload(&flaky.bucket(), &stored).await;
        let names = flaky.names().await;
        let path = names.iter().find(|name| name.ends_with(ending)).unwrap()[..].into();
        match ending {
            ".data" => flaky.objects.delete(&path).await.unwrap(),
            _ => drop(
                flaky
                    .objects
                    .put(&path, PutPayload::from(vec![7; 999]))
                    .await,
            ),
        }
        let names = flaky.names().await;
        assert_eq!(read_error(&store, &stored).await, Some(ErrorKind::Lost));
        assert_eq!(attached(&flaky.bucket(), 0).await.tiles(), []);
        assert_eq!(flaky.names().await, names);
        put_all(&store, &stored).await;
        empty(&store).await;
        assert_holds(&attached(&flaky.bucket(), 0).await, &stored).await;
    }
}
