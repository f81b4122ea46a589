//! Leases and purges, in a bucket of files, whose age a test can set.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use faro_blockstore::{Bucket, ErrorKind, Lease};
use faro_faulty_storage::{BucketFault, FaultyBucket};
use faro_proto::{AppId, ShuffleId};
use tempfile::TempDir;

use super::{attached, empty, open, upload};
use crate::support::*;

const HOUR: Duration = Duration::from_secs(3600);

fn bucket_of_files() -> (TempDir, Bucket) {
    let dir = tempfile::tempdir().unwrap();
    let bucket = Bucket::open(&format!("file://{}", dir.path().display())).unwrap();
    (dir, bucket)
}

/// Sorted, at any depth.
fn files(dir: &Path, ending: &str) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for path in fs::read_dir(dir)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        match path.is_dir() {
            true => found.extend(files(&path, ending)),
            false => found.extend(path.to_str().unwrap().ends_with(ending).then_some(path)),
        }
    }
    found.sort();
    found
}

fn make_old(path: &Path) {
    let file = fs::File::open(path).unwrap();
    file.set_modified(SystemTime::now() - 25 * HOUR).unwrap();
}

#[tokio::test]
async fn an_apps_lease_comes_with_its_first_upload_and_only_renewals_change_it() {
    let (_dir, bucket) = bucket_of_files();
    assert_eq!(bucket.apps().await.unwrap(), []);
    let (store, began) = (open(&bucket).await, SystemTime::now());
    let lease = Lease {
        length: HOUR,
        remaining: HOUR / 2,
    };
    store.set_lease(&app(), lease).await.unwrap();
    put_all(&store, &[slice(10, 0, 1, KIB), slice(9, 0, 1, KIB)]).await;
    empty(&store).await;
    let found = bucket.apps().await.unwrap().remove(0);
    assert_eq!((found.app, found.lease_length), (app(), HOUR));
    assert_eq!(found.shuffles, [ShuffleId(9), ShuffleId(10)]);
    assert!((began + HOUR..SystemTime::now() + HOUR).contains(&found.deadline));

    bucket.set_lease(&app(), 2 * HOUR, began).await.unwrap();
    upload(&bucket, &slices(0, 0..1, 1, KIB)).await;
    let found = bucket.apps().await.unwrap().remove(0);
    assert_eq!((found.lease_length, found.deadline), (2 * HOUR, began));
}

#[tokio::test]
async fn a_shuffles_purge_takes_only_what_is_wholly_below_its_mark() {
    let (dir, bucket) = bucket_of_files();
    let stored = slices(0, 0..6, 2, KIB);
    upload(&bucket, &stored[..2]).await;
    let store = upload(&bucket, &stored[2..]).await;
    for map in [0, 2, 5] {
        let removed = store
            .remove_attempt(&tile(0), stored[0].spec, attempt(map))
            .await;
        removed.unwrap();
    }
    let other = slices(1, 0..1, 2, KIB);
    upload(&bucket, &other).await;
    let folder = files(dir.path(), ".data")[0].parent().unwrap().to_owned();
    let [new, old] = [1, 2].map(|id| folder.join(format!("faro-{id:016x}.data.1")));
    for leftover in [&new, &old] {
        fs::write(leftover, "cut short").unwrap();
    }
    make_old(&old);

    bucket.purge_shuffle(&app(), ShuffleId(0), 3).await.unwrap();
    let store = attached(&bucket, 0).await;
    let listing = store
        .slices(&tile(0), Default::default(), 9, 9)
        .await
        .unwrap();
    assert_eq!(listing.slices, [stored[3].info, stored[4].info]);
    assert_eq!(listing.removed, [attempt(2), attempt(5)]);
    assert_eq!((new.exists(), old.exists()), (true, false));

    bucket
        .purge_shuffle(&app(), ShuffleId(0), u64::MAX)
        .await
        .unwrap();
    assert_eq!(files(&folder, ""), [new]);
    assert_holds(&attached(&bucket, 1).await, &other).await;
}

#[tokio::test]
async fn foreign_objects_and_other_apps_are_never_touched() {
    let (dir, bucket) = bucket_of_files();
    upload(&bucket, &slices(0, 0..1, 1, KIB)).await;
    let ours = files(dir.path(), "");
    let data = files(dir.path(), ".data").remove(0);
    let (tile_folder, app_folder) = (data.parent().unwrap(), data.ancestors().nth(3).unwrap());
    let segment = "faro-0000000000000001.data";
    for path in [
        dir.path().join("notes"),
        dir.path().join("faro2/lease"),
        dir.path().join("faro/probe-1"),
        dir.path().join("faro/other/0/0-0").join(segment),
        app_folder.join("notes"),
        app_folder.join("00/0-0").join(segment),
        app_folder.join("0/0-x").join(segment),
        tile_folder.join("deeper").join(segment),
        tile_folder.join(format!("{segment}.bak")),
        tile_folder.join("faro-0000000000000001.journal"),
        tile_folder.join("removed-by-hand"),
    ] {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, "not Faro's").unwrap();
    }
    let mut other = slice(0, 0, 1, KIB);
    other.tile.app = AppId::new("other").unwrap();
    upload(&bucket, &[other.clone()]).await;
    let mut expected = files(dir.path(), "");
    expected.iter().for_each(|path| make_old(path));
    expected.retain(|path| !ours.contains(path));

    assert_eq!(attached(&bucket, 0).await.stats().segments, 1);
    bucket
        .purge_shuffle(&app(), ShuffleId(0), u64::MAX)
        .await
        .unwrap();
    bucket.purge_app(&app()).await.unwrap();
    let apps = bucket
        .apps()
        .await
        .unwrap()
        .into_iter()
        .map(|found| found.app);
    assert!(apps.eq([other.tile.app]));
    assert_eq!(files(dir.path(), ""), expected);
}

#[tokio::test]
async fn objects_without_a_lease_go_once_all_are_a_day_old() {
    let (dir, bucket) = bucket_of_files();
    upload(&bucket, &[slice(0, 0, 1, KIB), slice(1, 0, 1, KIB)]).await;
    let lease = files(dir.path(), "lease").remove(0);
    fs::remove_file(&lease).unwrap();
    let left = files(dir.path(), "");
    left[1..].iter().for_each(|path| make_old(path));
    assert_eq!(bucket.apps().await.unwrap(), []);
    assert_eq!(files(dir.path(), ""), left);

    make_old(&left[0]);
    fs::write(&lease, "damaged, and so no proof of anything").unwrap();
    assert_eq!(bucket.apps().await.unwrap(), []);
    fs::remove_file(&lease).unwrap();
    assert_eq!(files(dir.path(), ""), left);

    let probe = dir.path().join("faro/probe-0123456789abcdef");
    fs::write(&probe, "").unwrap();
    make_old(&probe);
    assert_eq!(bucket.apps().await.unwrap(), []);
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_purge_that_is_cut_short_brings_nothing_back_and_can_be_finished() {
    // An index, a data file, a tombstone and the lease.
    for allowed in 0..4 {
        let flaky = FaultyBucket::default();
        let (bucket, stored) = (flaky.bucket(), slices(0, 0..2, 1, KIB));
        let store = upload(&bucket, &stored).await;
        let removed = store
            .remove_attempt(&tile(0), stored[0].spec, attempt(0))
            .await;
        removed.unwrap();
        let mut deletes = 0;
        flaky.set_rule(move |verb, _| {
            deletes += usize::from(verb == "delete");
            (verb == "delete" && deletes > allowed).then_some(BucketFault::Fail)
        });
        assert_eq!(kind(bucket.purge_app(&app()).await), Some(ErrorKind::Io));
        assert!(
            read_error(&attached(&bucket, 0).await, &stored[..1])
                .await
                .is_some()
        );
        assert_eq!(bucket.apps().await.unwrap().len(), 1);
        flaky.mend();
        bucket.purge_app(&app()).await.unwrap();
        assert_eq!(flaky.names().await, [""; 0]);
    }
}

#[tokio::test]
async fn a_removed_shuffles_empty_folders_and_unfinished_files_go_with_it() {
    let (dir, bucket) = bucket_of_files();
    upload(&bucket, &slices(0, 0..1, 1, KIB)).await;
    let shuffle = files(dir.path(), "lease")[0].with_file_name("0");
    fs::create_dir(shuffle.join("5-5")).unwrap();
    // A crash leaves such a file, and no listing shows it.
    let unfinished = shuffle.join("0-0/faro-0000000000000001.data#1");
    fs::write(&unfinished, "cut short").unwrap();
    let app = app();
    let purge = || bucket.purge_shuffle(&app, ShuffleId(0), u64::MAX);
    purge().await.unwrap();
    assert!(unfinished.exists());

    make_old(&unfinished);
    purge().await.unwrap();
    assert_eq!(bucket.apps().await.unwrap()[0].shuffles, []);
}

#[tokio::test]
async fn an_ended_apps_folder_that_cannot_go_costs_one_listing_and_hides_no_new_lease() {
    let (dir, bucket) = bucket_of_files();
    let store = upload(&bucket, &[slice(0, 0, 1, KIB), slice(1, 0, 1, KIB)]).await;
    for data in files(dir.path(), ".data") {
        fs::write(data.with_file_name("notes"), "not Faro's").unwrap();
    }
    bucket.purge_app(&app()).await.unwrap();
    assert_eq!(bucket.apps().await.unwrap(), []);
    let before = store.stats();
    assert_eq!(bucket.apps().await.unwrap(), []);
    let after = store.stats();
    // The other is that of the root.
    assert_eq!(after.bucket_reads - before.bucket_reads, 2);
    assert_eq!(after.bucket_writes, before.bucket_writes);
    assert_eq!(after.bucket_error, None);

    let deadline = SystemTime::now();
    bucket.set_lease(&app(), HOUR, deadline).await.unwrap();
    assert_eq!(bucket.apps().await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_check_deletes_the_probes_that_earlier_checks_left_long_ago() {
    let (dir, bucket) = bucket_of_files();
    fs::create_dir(dir.path().join("faro")).unwrap();
    let [old, new] = [1, 2].map(|id| dir.path().join(format!("faro/probe-{id:016x}")));
    for probe in [&old, &new] {
        fs::write(probe, "FARO").unwrap();
    }
    make_old(&old);
    bucket.check().await.unwrap();
    assert_eq!(files(dir.path(), ""), [new]);
}
