//! A bucket that fails or does not answer.

use std::time::Duration;

use faro_blockstore::{BlockStore, DiskState, ErrorKind};
use faro_faulty_storage::{BucketFault, FaultyBucket};
use faro_proto::ShuffleId;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use tokio::time::{Instant, timeout};

use super::{attach, attached, config, empty, open, upload};
use crate::sim::FaultyDisk;
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn writers_are_refused_while_the_bucket_is_down_and_resume_with_nothing_lost() {
    for fault in [BucketFault::Fail, BucketFault::Hang] {
        let flaky = FaultyBucket::default();
        flaky.set_rule(move |_, _| Some(fault));
        let store = open(&flaky.bucket()).await;
        let stored = slices(0, 0..100, 10, 100 * KIB);
        let mut accepted = 0;
        while stored[accepted].put(&store).await.is_ok() {
            accepted += 1;
        }
        assert_eq!(
            kind(stored[accepted].put(&store).await),
            Some(ErrorKind::Full)
        );
        let error = store.stats().bucket_error.unwrap();
        assert!(!error.contains('\n'), "{error}");
        assert_holds(&store, &stored[..accepted]).await;

        flaky.mend();
        until("the disk has room", || {
            store.stats().disks[0].state == DiskState::Ok
        })
        .await;
        put_all(&store, &stored[accepted..]).await;
        assert_holds(&store, &stored).await;
        assert_eq!(store.stats().bucket_error, None);
    }
}

#[tokio::test(start_paused = true)]
async fn a_stop_keeps_what_was_acknowledged_without_the_bucket() {
    let (flaky, disk) = (FaultyBucket::default(), FaultyDisk::new(0));
    flaky.set_rule(|_, _| Some(BucketFault::Fail));
    let open = || BlockStore::open(config(&disk, &flaky.bucket()));
    let store = open().await.unwrap();
    let stored = slices(0, 0..100, 10, 100 * KIB);
    let accepted = fill(&store, &stored).await;
    store.shutdown().await.unwrap();
    drop(store);
    assert_holds(&open().await.unwrap(), accepted).await;
}

#[tokio::test(start_paused = true)]
async fn failed_uploads_back_off_keep_the_local_copy_and_are_deleted() {
    for (ending, fault) in [
        (".data", BucketFault::Fail),
        (".index", BucketFault::Fail),
        (".index", BucketFault::LoseAnswer),
    ] {
        let flaky = FaultyBucket::default();
        flaky
            .set_rule(move |verb, path| (verb == "put" && path.ends_with(ending)).then_some(fault));
        let store = open(&flaky.bucket()).await;
        let stored = slices(0, 0..3, 10, KIB);
        put_all(&store, &stored).await;
        let began = Instant::now();
        store.set_emptying(true);
        until("six tries have begun", || flaky.count("get") == 6).await;
        assert!(began.elapsed() > Duration::from_secs(30));
        assert_eq!(flaky.names().await.len(), 1, "only the lease is left");
        assert!(!store.tiles()[0].is_in_bucket);
        assert_holds(&store, &stored).await;
        flaky.mend();
        empty(&store).await;
        assert_eq!(flaky.names().await.len(), 3);
    }
}

#[tokio::test(start_paused = true)]
async fn random_faults_and_crashes_lose_nothing_that_was_on_disk() {
    for seed in 0..8 {
        let (flaky, disk) = (FaultyBucket::default(), FaultyDisk::new(seed));
        let mut rng = SmallRng::seed_from_u64(seed);
        let faults = [BucketFault::Fail, BucketFault::LoseAnswer];
        flaky.set_rule(move |_, _| faults.get(rng.random_range(0..12)).copied());
        let mut stored = Vec::new();
        for round in 0..10 {
            let store = BlockStore::open(config(&disk, &flaky.bucket()))
                .await
                .unwrap();
            let durable = slice(0, round, 4, 50 * KIB).at(faro_proto::StorageLevel::DiskOnly);
            durable.put(&store).await.unwrap();
            stored.push(durable);
            store.set_emptying(true);
            let crash_at = flaky.log.lock().len() + (seed as usize + round as usize) % 5;
            until("it is time to crash", || {
                flaky.log.lock().len() > crash_at || store.tiles()[0].is_in_bucket
            })
            .await;
            disk.cut_power();
        }
        flaky.mend();
        empty(
            &BlockStore::open(config(&disk, &flaky.bucket()))
                .await
                .unwrap(),
        )
        .await;
        assert_holds(&attached(&flaky.bucket(), 0).await, &stored).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_from_a_bucket_that_is_down_fails_and_nothing_is_lost() {
    let flaky = FaultyBucket::default();
    let stored = slices(0, 0..3, 10, KIB);
    upload(&flaky.bucket(), &stored).await;
    for fault in [BucketFault::Fail, BucketFault::Hang, BucketFault::NotFound] {
        for has_index in [false, true] {
            let store = attached(&flaky.bucket(), 0).await;
            if has_index {
                store.partition_bytes(&tile(0)).await.unwrap();
            }
            flaky.set_rule(move |_, _| Some(fault));
            assert_eq!(read_error(&store, &stored).await, Some(ErrorKind::Io));
            let attaching = store.attach(&app(), ShuffleId(0), None).await;
            assert_eq!(kind(attaching), Some(ErrorKind::Io));
            flaky.mend();
            assert_holds(&store, &stored).await;
            assert_eq!(
                (store.stats().lost_bytes, store.stats().bucket_error),
                (0, None)
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_tombstone_that_could_not_be_sent_is_an_error_and_goes_with_the_emptying() {
    let flaky = FaultyBucket::default();
    let stored = slices(0, 0..1, 1, KIB);
    let store = upload(&flaky.bucket(), &stored).await;
    flaky.set_rule(|_, _| Some(BucketFault::Fail));
    for _ in 0..2 {
        let removed = store
            .remove_attempt(&tile(0), stored[0].spec, attempt(0))
            .await;
        assert_eq!(kind(removed), Some(ErrorKind::Io));
    }
    assert!(!store.tiles()[0].is_in_bucket);
    flaky.mend();
    empty(&store).await;
    let other = attached(&flaky.bucket(), 0).await;
    assert_eq!(read_error(&other, &stored).await, Some(ErrorKind::Removed));
}

/// A store that has begun to send the last object of an upload, which meets `fault`.
async fn uploading(flaky: &FaultyBucket, stored: &[Slice], fault: BucketFault) -> BlockStore {
    flaky.set_rule(move |verb, path| (verb == "put" && path.ends_with(".index")).then_some(fault));
    let store = open(&flaky.bucket()).await;
    put_all(&store, stored).await;
    store.set_emptying(true);
    until("the index is on its way", || flaky.count("put") == 3).await;
    store
}

#[tokio::test(start_paused = true)]
async fn an_upload_whose_shuffle_is_removed_meanwhile_is_deleted() {
    let flaky = FaultyBucket::default();
    let store = uploading(&flaky, &slices(0, 0..3, 1, KIB), BucketFault::Slow).await;
    store.remove_shuffle(&app(), ShuffleId(0), 9).await.unwrap();
    until("both files are deleted", || {
        store.stats().bucket_writes == 5
    })
    .await;
    assert_eq!(flaky.names().await.len(), 1, "only the lease is left");
    until_empty(&store).await;
}

#[tokio::test(start_paused = true)]
async fn an_upload_that_hangs_is_not_attached_and_does_not_hold_up_a_shutdown() {
    let flaky = FaultyBucket::default();
    let stored = slices(0, 0..3, 1, KIB);
    let store = uploading(&flaky, &stored, BucketFault::Hang).await;
    let other = open(&flaky.bucket()).await;
    attach(&other, 0).await;
    assert_eq!(other.tiles(), []);
    let stopping = timeout(Duration::from_secs(1), store.shutdown());
    stopping.await.unwrap().unwrap();
    assert_holds(&store, &stored).await;
}
