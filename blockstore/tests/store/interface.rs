//! What programs that were written against release 0.1.0 may rely on, beyond items' signatures.
//! These tests fail by not compiling.

use std::panic::{RefUnwindSafe, UnwindSafe};

use faro_blockstore::{DirVolume, Error};
use faro_proto::SliceName;

use crate::sim::fresh;
use crate::support::*;

#[test]
fn a_directory_volume_is_unwind_safe() {
    fn check<T: UnwindSafe + RefUnwindSafe>() {}
    check::<DirVolume>();
}

#[tokio::test(start_paused = true)]
async fn the_futures_of_a_store_are_send_and_sync() -> Result<(), Error> {
    fn checked<T: Send + Sync>(call: T) -> T {
        call
    }
    let (store, _disks) = fresh::<1>().await;
    let slices = slices(0, 0..1, 1, 1);
    let Slice {
        tile,
        spec,
        info,
        index,
    } = slices[0].clone();
    let reservation = checked(store.reserve(spec.level, &index)).await?;
    checked(store.put(&tile, spec, info, index, reservation)).await?;
    checked(store.read(&request(&slices, ALL_PARTITIONS))).await?;
    checked(store.slices(&tile, SliceName::default(), 0, 1)).await?;
    checked(store.partition_bytes(&tile)).await?;
    checked(store.remove_app(&tile.app)).await?;
    checked(store.shutdown()).await
}

/// Any `impl From<_> for Error` would leave the block's error type ambiguous.
#[tokio::test(start_paused = true)]
async fn the_error_type_of_an_async_block_is_inferred() -> Result<(), Error> {
    let (store, _disks) = fresh::<1>().await;
    let stopping = async {
        store.remove_app(&app()).await?;
        store.shutdown().await?;
        Ok(())
    };
    stopping.await?;
    Ok(())
}
