//! What a server learns of the tiles without listing them.

use faro_proto::{AppId, ShuffleId};

use crate::sim::{fresh, reopen_after_power_cut};
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_watch_gives_the_net_change_since_it_was_last_taken() {
    let (store, [_]) = fresh().await;
    let stored = [0, 1, 2].map(|shuffle| slice(shuffle, 0, 1, KIB));
    let spec = Some(stored[0].spec);
    let remove = async |shuffle| {
        let app = app();
        store
            .remove_shuffle(&app, ShuffleId(shuffle), 0)
            .await
            .unwrap();
    };
    put_all(&store, &stored[..1]).await;
    let (eager, idle) = (store.watch_tiles(), store.watch_tiles());
    drop(store.watch_tiles());
    assert_eq!(eager.take(), [(tile(0), spec)]);
    assert_eq!(eager.take(), []);

    put_all(&store, &stored[1..]).await;
    remove(0).await;
    remove(1).await;
    assert_eq!(eager.take(), [(tile(0), None), (tile(2), spec)]);

    remove(2).await;
    put_all(&store, &[slice(2, 1, 1, KIB)]).await;
    assert_eq!(eager.take(), [(tile(2), spec)]);
    assert_eq!(idle.take(), [(tile(2), spec)]);

    store.remove_app(&app()).await.unwrap();
    put_all(&store, &stored[2..]).await;
    remove(2).await;
    assert_eq!(eager.take(), [(tile(2), None)]);
}

#[tokio::test(start_paused = true)]
async fn each_apps_bytes_are_the_sum_of_its_tiles() {
    let (store, disks) = fresh::<1>().await;
    let mut small = slice(0, 0, 1, KIB);
    small.tile.app = AppId::new("small").unwrap();
    put_all(&store, &slices(0, 0..40, 4, 256 * KIB)).await;
    put_all(&store, &[slice(1, 0, 1, KIB), small.clone()]).await;
    let check = |store: &faro_blockstore::BlockStore| {
        let sum = |app: &AppId| {
            let tiles = store.tiles().into_iter().filter(|tile| tile.id.app == *app);
            (
                app.clone(),
                tiles.map(|tile| tile.memory_bytes + tile.disk_bytes).sum(),
            )
        };
        assert_eq!(store.app_bytes(), [sum(&app()), sum(&small.tile.app)]);
        assert_eq!(store.tile_count(), 3);
    };
    check(&store);
    store.shutdown().await.unwrap();
    let store = reopen_after_power_cut(store, &disks).await;
    check(&store);
    store.remove_app(&app()).await.unwrap();
    assert_eq!((store.app_bytes().len(), store.tile_count()), (1, 1));
}
