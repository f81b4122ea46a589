//! Others delete or replace a running store's folder, or single files in it.

use std::fs;
use std::path::Path;
use std::time::Duration;

use faro_blockstore::{BlockStore, DiskState, ErrorKind, inspect};
use faro_proto::ShuffleId;
use faro_proto::StorageLevel::DiskOnly;

use super::{Dir, stop};
use crate::support::*;

fn logged(map: u32) -> Slice {
    slice(0, map, 1, KIB).at(DiskOnly)
}

/// A store that looks at its folder only when it writes.
async fn unwatchful(dir: &Dir) -> BlockStore {
    let mut config = dir.config();
    config.probe_interval = Duration::from_secs(3600);
    BlockStore::open(config).await.unwrap()
}

fn aside(dir: &Dir) -> std::path::PathBuf {
    dir.path().with_extension("aside")
}

fn copy_files(from: &Path, to: &Path) {
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}

type Harm = fn(&Dir);

const HARMS: [(&str, Harm); 6] = [
    ("the folder is made again", |dir| {
        // The store may put a file back meanwhile.
        while fs::remove_dir_all(dir.path()).is_err() {}
        fs::create_dir(dir.path()).unwrap();
    }),
    ("the folder is replaced by a copy", |dir| {
        let copy = dir.path().with_extension("copy");
        fs::create_dir(&copy).unwrap();
        copy_files(&dir.path(), &copy);
        fs::rename(dir.path(), aside(dir)).unwrap();
        fs::rename(copy, dir.path()).unwrap();
    }),
    ("the journal is deleted", |dir| {
        fs::remove_file(&dir.files(".journal")[0]).unwrap()
    }),
    ("the journal is moved away", |dir| {
        fs::rename(&dir.files(".journal")[0], aside(dir)).unwrap()
    }),
    ("the journal is emptied", |dir| {
        fs::write(&dir.files(".journal")[0], "").unwrap()
    }),
    ("the id is deleted", |dir| {
        fs::remove_file(dir.path().join("faro.id")).unwrap()
    }),
];

#[tokio::test]
async fn a_slice_that_is_acknowledged_afterwards_outlasts_a_crash() {
    for (what, harm) in HARMS {
        let dir = Dir::new();
        let (store, stored) = (unwatchful(&dir).await, [0, 1].map(logged));
        let server_id = store.server_id();
        put_all(&store, &stored[..1]).await;
        harm(&dir);
        put_all(&store, &stored[1..]).await;
        drop(store);
        let store = dir.open().await;
        assert_eq!(store.server_id(), server_id, "{what}");
        assert_eq!(listed(&store, &tile(0)).await.len(), 2, "{what}");
        assert_holds(&store, &stored).await;
    }
}

#[tokio::test]
async fn a_stop_puts_back_the_id_and_the_journal() {
    for (what, harm) in HARMS {
        let dir = Dir::new();
        let store = dir.open().await;
        let server_id = store.server_id();
        store.remove_shuffle(&app(), ShuffleId(1), 7).await.unwrap();
        stop(store).await;
        let store = unwatchful(&dir).await;
        harm(&dir);
        let store = dir.restart(store).await;
        let found = (store.server_id(), store.removal_mark(&app(), ShuffleId(1)));
        assert_eq!(found, (server_id, Some(7)), "{what}");
    }
}

#[tokio::test]
async fn an_idle_store_puts_back_what_it_can_and_reports_the_rest_as_lost() {
    let dir = Dir::new();
    let store = dir.open().await;
    let (small, large) = ([logged(0)], [slice(1, 0, 1, MIB).at(DiskOnly)]);
    put_all(&store, &[&small[..], &large].concat()).await;
    assert_holds(&store, &large).await;
    HARMS[0].1(&dir);
    until("the store has noticed", || {
        let has_journal = inspect(dir.path()).is_ok_and(|found| found.journals.len() == 1);
        has_journal && store.stats().lost_bytes == MIB as u64
    })
    .await;
    assert_eq!(read_error(&store, &large).await, Some(ErrorKind::Lost));
    let second = BlockStore::open(dir.config()).await.unwrap_err();
    assert!(second.to_string().contains("is locked"), "{second}");
    drop(store);
    assert_holds(&dir.open().await, &small).await;
}

#[tokio::test]
async fn a_deleted_segment_is_noticed_without_a_read() {
    let dir = Dir::new();
    let store = dir.open().await;
    put_all(&store, &[slice(0, 0, 1, MIB).at(DiskOnly)]).await;
    fs::remove_file(&dir.files(".index")[0]).unwrap();
    until("it is lost", || store.stats().lost_bytes == MIB as u64).await;
}

#[tokio::test]
async fn a_resend_is_not_acknowledged_from_a_deleted_segment() {
    let dir = Dir::new();
    let (store, stored) = (unwatchful(&dir).await, [slice(0, 0, 1, MIB).at(DiskOnly)]);
    put_all(&store, &stored).await;
    fs::remove_file(&dir.files(".data")[0]).unwrap();
    put_all(&store, &stored).await;
    drop(store);
    assert_holds(&dir.open().await, &stored).await;
}

#[tokio::test]
async fn a_folder_that_is_away_or_another_servers_is_failing_until_its_own_returns() {
    let (dir, other) = (Dir::new(), Dir::new());
    stop(other.open().await).await;
    let store = dir.open().await;
    let stored = [slice(1, 0, 1, MIB).at(DiskOnly)];
    put_all(&store, &[logged(0), stored[0].clone()]).await;
    let until_state = |state| {
        let store = &store;
        until("the state changes", move || {
            store.stats().disks[0].state == state
        })
    };

    fs::rename(dir.path(), aside(&dir)).unwrap();
    assert!(logged(1).put(&store).await.is_err());
    until_state(DiskState::Failing).await;
    fs::rename(other.path(), dir.path()).unwrap();
    assert!(store.remove_shuffle(&app(), ShuffleId(2), 0).await.is_err());
    assert_eq!(read_error(&store, &stored).await, Some(ErrorKind::Io));
    fs::rename(dir.path(), other.path()).unwrap();
    assert_eq!(other.files("").len(), 2, "it has only its id and its lock");

    fs::rename(aside(&dir), dir.path()).unwrap();
    until_state(DiskState::Ok).await;
    assert_holds(&store, &stored).await;
    assert_eq!(store.stats().lost_bytes, 0);
}

#[tokio::test]
async fn an_id_that_is_overwritten_with_another_servers_makes_the_disk_failing() {
    let (dir, other) = (Dir::new(), Dir::new());
    stop(other.open().await).await;
    let store = dir.open().await;
    let is = |state| store.stats().disks[0].state == state;
    let id = dir.path().join("faro.id");
    let (own, foreign) = (
        fs::read(&id).unwrap(),
        fs::read(&other.files(".id")[0]).unwrap(),
    );
    // The file is never empty meanwhile, or the store might put its own id back.
    let overwrite = |content: &[u8]| {
        let file = fs::File::options().write(true).open(&id).unwrap();
        std::os::unix::fs::FileExt::write_all_at(&file, content, 0).unwrap();
    };
    overwrite(&foreign);
    until("the disk is failing", || is(DiskState::Failing)).await;
    assert!(logged(0).put(&store).await.is_err());
    assert_eq!(fs::read(&id).unwrap(), foreign);
    overwrite(&own);
    until("the disk works again", || is(DiskState::Ok)).await;
}

#[tokio::test]
async fn an_id_that_is_emptied_or_garbled_is_put_back() {
    let dir = Dir::new();
    let _store = dir.open().await;
    let id = dir.path().join("faro.id");
    let own = fs::read(&id).unwrap();
    for content in ["", "garbled"] {
        fs::write(&id, content).unwrap();
        until("the id is back", || fs::read(&id).unwrap() == own).await;
    }
}
