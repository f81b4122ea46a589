//! The store's public face.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use faro_host::{Host, Panic};
use faro_proto::{
    AppId, Attempt, BlockKey, ServerId, ShuffleId, SliceIndex, SliceInfo, SliceName, StorageLevel,
    TileId, TileSpec,
};
use futures::FutureExt;
use tokio::sync::oneshot;
use tokio_util::sync::ReusableBoxFuture;

use super::attach::attach_shuffle;
use super::config::StoreConfig;
use super::open::Parts;
use super::put::put_slice;
use super::replace::replace_blocks;
use super::shutdown::shut_down;
use super::stats::{Stats, TileSummary};
use crate::catalog::{Catalog, Tile, TileWatch};
use crate::error::{Error, ErrorKind, Result};
use crate::format::{Lease, Record};
use crate::io::bucket::Bucket;
use crate::memory::{Reservation, Writer};
use crate::scan::{Listing, Page, ReadRequest, list_slices, partition_bytes};
use crate::workers::send_tombstones;

/// A handle to a store. Clones share it.
///
/// Every call is safe to cancel, though a cancelled change may still take effect. Dropping the
/// last handle without [`shutdown`](Self::shutdown) is the same as a crash.
#[derive(Clone)]
pub struct BlockStore(pub(super) Arc<Parts>);

impl BlockStore {
    /// Locks the directories, recovers what they hold, and starts tasks on the current runtime.
    pub async fn open(config: StoreConfig) -> Result<Self> {
        Self::open_on(config, Host::real()).await
    }

    /// Like [`open`](Self::open), with the wall clock, randomness and tasks of `host`.
    #[doc(hidden)]
    pub async fn open_on(config: StoreConfig, host: Host) -> Result<Self> {
        let parts = guard(&host, Parts::open(config, host.clone())).await?;
        Ok(Self(Arc::new(parts)))
    }

    /// The id that is kept with the data.
    pub fn server_id(&self) -> ServerId {
        self.0.server_id
    }

    /// Waits for room for a slice, in order of arrival. Fails if memory is full and cannot drain,
    /// or if the disks could not take the slice in a [`shutdown`](Self::shutdown).
    pub async fn reserve(&self, level: StorageLevel, index: &SliceIndex) -> Result<Reservation> {
        self.reserve_for(Writer::Client, level, index).await
    }

    /// Like [`reserve`](Self::reserve), for a slice that exists elsewhere. It fails rather than
    /// have other slices dropped, whether now or by the next writer: a `MEMORY_ONLY` copy is taken
    /// only while such slices fill under three quarters of the memory for slices.
    #[doc(hidden)]
    pub async fn reserve_for_copy(
        &self,
        level: StorageLevel,
        index: &SliceIndex,
    ) -> Result<Reservation> {
        self.reserve_for(Writer::Copy, level, index).await
    }

    async fn reserve_for(
        &self,
        writer: Writer,
        level: StorageLevel,
        index: &SliceIndex,
    ) -> Result<Reservation> {
        let reserving = async {
            let claim = self.0.capacity.claim(&self.0.catalog, level, index).await?;
            let mut reservation = Reservation::new(&self.0.budget, writer, level, index).await?;
            reservation.claim = claim;
            Ok(reservation)
        };
        self.guard(reserving).await
    }

    /// Stores a slice, and returns once it is as durable as the tile's level asks.
    ///
    /// A resend with equal `info` changes nothing. Other `info` under the same name is a conflict,
    /// and so is another `spec` than the tile has.
    pub async fn put(
        &self,
        tile: &TileId,
        spec: TileSpec,
        info: SliceInfo,
        index: SliceIndex,
        reservation: Reservation,
    ) -> Result<()> {
        self.put_and_lend(tile, spec, info, index, reservation, None)
            .await
    }

    /// Like [`put`](Self::put). Before it waits for a disk, it shares the slice's data through `loan`.
    #[doc(hidden)]
    pub async fn put_and_lend(
        &self,
        tile: &TileId,
        spec: TileSpec,
        info: SliceInfo,
        index: SliceIndex,
        mut reservation: Reservation,
        loan: Option<oneshot::Sender<Vec<Bytes>>>,
    ) -> Result<()> {
        check_spec(spec)?;
        let Parts {
            catalog,
            capacity,
            journal_room,
            ..
        } = &*self.0;
        let claim = match reservation.claim.take() {
            // A reservation for `MEMORY_ONLY` has no claim, but may be put at another level.
            None => {
                self.guard(capacity.claim(catalog, spec.level, &index))
                    .await?
            }
            claim => claim,
        };
        let slice = reservation.into_slice(info, &index)?;
        drop(index);
        if let Some(loan) = loan {
            // This fails if the borrower has lost interest.
            let _ = loan.send(slice.pages.pin(slice.locate(0..info.bytes)).collect());
        }
        self.guard(put_slice(catalog, journal_room, tile, spec, slice, claim))
            .await
    }

    /// Reads the next blocks of the named attempts. Blocks that the store lacks are absent, unless
    /// it knows that they were removed or lost: the reader must prove that it has all.
    pub async fn read(&self, request: &ReadRequest) -> Result<Page> {
        self.guard(self.0.reader.read(request)).await
    }

    /// Puts sound blocks in the place of damaged ones. Each comes with the fingerprint of its
    /// slice. Returns the keys of those that it replaced, which leaves out what is in the bucket.
    #[doc(hidden)]
    pub async fn replace_blocks(
        &self,
        tile: &TileId,
        blocks: &[(BlockKey, u64, Bytes)],
    ) -> Result<BTreeSet<BlockKey>> {
        let replacing = replace_blocks(&self.0.rewriter, &self.0.budget, tile, blocks);
        self.guard(replacing).await
    }

    /// Lists up to `limit` of a tile's slices, starting at `from` and ending with map `last_map`.
    pub async fn slices(
        &self,
        tile: &TileId,
        from: SliceName,
        last_map: u32,
        limit: usize,
    ) -> Result<Listing> {
        self.guard(list_slices(&self.0.catalog, tile, from, last_map, limit))
            .await
    }

    /// The stored bytes of each partition that has any, in rising order. It walks the tile's
    /// indexes and reads no data. Every attempt that has not been removed counts.
    pub async fn partition_bytes(&self, tile: &TileId) -> Result<Vec<(u32, u64)>> {
        self.guard(partition_bytes(&self.0.catalog, tile)).await
    }

    /// Every tile with slices, tombstones or losses, by id.
    pub fn tiles(&self) -> Vec<TileSummary> {
        self.summarize(self.0.catalog.lock().tiles().iter())
    }

    /// Like [`tiles`](Self::tiles), for one shuffle.
    pub fn tiles_of(&self, app: &AppId, shuffle: ShuffleId) -> Vec<TileSummary> {
        self.summarize(self.0.catalog.lock().tiles_of(app, shuffle))
    }

    /// How many tiles [`tiles`](Self::tiles) would list.
    #[doc(hidden)]
    pub fn tile_count(&self) -> usize {
        self.0.catalog.lock().tiles().len()
    }

    /// The bytes in memory, on disks and in the bucket of each app that has tiles, by id.
    #[doc(hidden)]
    pub fn app_bytes(&self) -> Vec<(AppId, u64)> {
        self.0.catalog.lock().apps.bytes()
    }

    /// Follows the list of [`tiles`](Self::tiles), at a cost in proportion to its changes.
    #[doc(hidden)]
    pub fn watch_tiles(&self) -> TileWatch {
        self.0.catalog.lock().watch()
    }

    pub(super) fn summarize<'a>(
        &self,
        tiles: impl Iterator<Item = (&'a TileId, &'a Tile)>,
    ) -> Vec<TileSummary> {
        let summaries = tiles.map(|(id, tile)| TileSummary {
            id: id.clone(),
            spec: tile.spec,
            memory_bytes: tile.sums().memory_bytes,
            disk_bytes: tile.sums().disk_bytes,
            bucket_bytes: tile.sums().bucket_bytes,
            is_in_bucket: self.0.bucket.is_some() && tile.is_in_bucket(),
        });
        summaries.collect()
    }

    /// Drops a shuffle's attempts with ids up to `mark`, and refuses them from now on.
    ///
    /// This and the other removals take effect at once. An error means that the removal may not
    /// outlast a restart; repeat the call. None of them deletes anything from the bucket.
    pub async fn remove_shuffle(&self, app: &AppId, shuffle: ShuffleId, mark: u64) -> Result<()> {
        self.record(|catalog| remove_shuffle(catalog, app, shuffle, mark))
            .await
    }

    /// The highest mark with which the shuffle was removed, if it is among the app's latest
    /// [`MAX_REMOVALS`](faro_proto::limits::MAX_REMOVALS).
    pub fn removal_mark(&self, app: &AppId, shuffle: ShuffleId) -> Option<u64> {
        self.0.catalog.lock().apps.mark(app, shuffle)
    }

    /// Drops one attempt from a tile, and leaves a tombstone that refuses it from now on. If
    /// there is a bucket, the tombstone is in it too when this succeeds.
    pub async fn remove_attempt(
        &self,
        tile: &TileId,
        spec: TileSpec,
        attempt: Attempt,
    ) -> Result<()> {
        check_spec(spec)?;
        let removing = self.record(|catalog| catalog.remove_attempt(tile, spec, attempt));
        removing.await?;
        match &self.0.bucket {
            Some(bucket) => send_tombstones(&self.0.catalog, bucket, tile, vec![attempt]).await,
            None => Ok(()),
        }
    }

    /// Forgets an app with its data, marks and lease. Its id can then be used afresh.
    pub async fn remove_app(&self, app: &AppId) -> Result<()> {
        self.record(|catalog| remove_app(catalog, app)).await
    }

    /// A number that rises with each call and each put, also across restarts.
    #[doc(hidden)]
    pub fn tick(&self) -> u64 {
        self.0.catalog.lock().tick()
    }

    /// Removes an app, or a shuffle up to a mark, provided that all of the app's slices were put
    /// before `tick`. Says whether they were; when in doubt, they were not.
    #[doc(hidden)]
    pub async fn remove_if_older(
        &self,
        tick: u64,
        app: &AppId,
        shuffle: Option<(ShuffleId, u64)>,
    ) -> Result<bool> {
        let mut is_older = false;
        let removing = self.record(|catalog| {
            is_older = catalog.apps.was_written_before(app, tick);
            match shuffle {
                _ if !is_older => None,
                Some((shuffle, mark)) => remove_shuffle(catalog, app, shuffle, mark),
                None => remove_app(catalog, app),
            }
        });
        removing.await.map(|()| is_older)
    }

    /// Every app of which the store has any record.
    pub fn apps(&self) -> Vec<(AppId, Option<Lease>)> {
        self.0.catalog.lock().apps.leases()
    }

    /// Stores an app's lease durably.
    pub async fn set_lease(&self, app: &AppId, lease: Lease) -> Result<()> {
        self.record(|catalog| {
            catalog.apps.set_lease(app, lease);
            Some(Record::Lease(app.clone(), lease))
        })
        .await
    }

    /// Makes a change, and waits until it and all before it are in the journal.
    async fn record(
        &self,
        change: impl FnOnce(&mut Catalog) -> Option<Record<'static>>,
    ) -> Result<()> {
        let receipt = self.0.catalog.change(|catalog| {
            if let Some(record) = change(catalog) {
                record.encode(&mut catalog.outbox.records);
            }
            catalog.outbox.receipt()
        });
        self.guard(receipt.wait()).await
    }

    /// Every call that waits goes through this, since a task that has panicked answers nobody.
    ///
    /// This kind of box is `Sync` whatever it holds. Callers may rely on the store's futures being
    /// so, and those of a volume are not.
    fn guard<'a, T: Send + 'a>(
        &'a self,
        call: impl Future<Output = Result<T>> + Send + 'a,
    ) -> ReusableBoxFuture<'a, Result<T>> {
        ReusableBoxFuture::new(guard(&self.0.host, call))
    }

    /// Starts or stops emptying the store: memory is evicted, and all segments and tombstones are
    /// uploaded to the bucket, if there is one. `MEMORY_ONLY` slices stay, and puts are still
    /// taken. [`TileSummary::is_in_bucket`] tells how far it has got.
    pub fn set_emptying(&self, emptying: bool) {
        self.0.catalog.change(|catalog| catalog.emptying = emptying);
    }

    /// Adds the segments and tombstones that the bucket has of a shuffle, or of one of its groups,
    /// and that the store lacks. What was removed here stays removed. With no bucket it does
    /// nothing.
    ///
    /// A store opens with nothing attached, not even what it moved there itself.
    pub async fn attach(&self, app: &AppId, shuffle: ShuffleId, group: Option<u32>) -> Result<()> {
        let (
            Parts {
                catalog, caches, ..
            },
            shuffle,
        ) = (&*self.0, (app, shuffle));
        let attaching = async {
            match &self.0.bucket {
                Some(bucket) => attach_shuffle(catalog, caches, bucket, shuffle, group).await,
                None => Ok(()),
            }
        };
        self.guard(attaching).await
    }

    /// The store's gauges and counters.
    pub fn stats(&self) -> Stats {
        let Parts { budget, reader, .. } = &*self.0;
        let (totals, counters, damaged_bytes, dropped_bytes) = {
            let catalog = self.0.catalog.lock();
            let losses = &catalog.losses;
            (
                catalog.totals,
                catalog.counters,
                losses.damaged_bytes,
                losses.dropped_bytes,
            )
        };
        let disks = &self.0.capacity.disks;
        let disk_stats: Vec<_> = disks.iter().map(|disk| disk.stats()).collect();
        let traffic = self.0.bucket.as_ref().map(Bucket::traffic);
        let traffic = traffic.unwrap_or_default();
        Stats {
            memory_budget_bytes: budget.split.budget_bytes,
            memory_stored_bytes: totals.memory_bytes,
            memory_work_bytes: budget.work_bytes(),
            memory_used_bytes: budget.used_bytes(),
            disk_bytes: disk_stats.iter().map(|disk| disk.used_bytes).sum(),
            unwritten_bytes: totals.unwritten.bytes,
            bucket_bytes: self.0.caches.bucket_bytes.load(Relaxed),
            segments: totals.segments as u64,
            open_files: disks.iter().map(|disk| disk.open_files()).sum(),
            put_bytes: counters.put,
            evicted_bytes: counters.evicted,
            merged_bytes: counters.merged,
            memory_read_bytes: reader.memory_bytes.load(Relaxed),
            disk_read_bytes: reader.segment_bytes.load(Relaxed),
            lost_bytes: dropped_bytes + damaged_bytes,
            damaged_bytes,
            uploaded_bytes: traffic.written_bytes,
            bucket_writes: traffic.writes,
            bucket_reads: traffic.reads,
            bucket_error: traffic.error,
            disks: disk_stats,
        }
    }

    /// Refuses puts from now on, and writes all but `MEMORY_ONLY` slices to disk, for which
    /// it may use the reserve. Reads go on. If many tiles have little in memory, those go to the
    /// journal together, and so are in memory again after the next start.
    pub async fn shutdown(&self) -> Result<()> {
        let stopping = async {
            self.0.budget.close();
            shut_down(&self.0).await
        };
        self.guard(stopping).await
    }
}

/// The result of `call`, unless a task of the store has panicked.
///
/// [`Error`] has no `From<Panic>`, since any such impl breaks type inference in callers' code.
fn guard<T>(host: &Host, call: impl Future<Output = Result<T>>) -> impl Future<Output = Result<T>> {
    let panicked = |panic: Panic| Err(Error::new(ErrorKind::Panicked, panic));
    let guarded = host.guard(call.map(Ok));
    guarded.map(move |outcome| outcome.unwrap_or_else(panicked))
}

fn remove_shuffle(
    catalog: &mut Catalog,
    app: &AppId,
    shuffle: ShuffleId,
    mark: u64,
) -> Option<Record<'static>> {
    let changed = catalog.remove_shuffle(app, shuffle, mark);
    catalog.trim_marks(app);
    changed.then(|| Record::RemoveShuffle(app.clone(), shuffle, mark))
}

fn remove_app(catalog: &mut Catalog, app: &AppId) -> Option<Record<'static>> {
    catalog.apps.contains(app).then(|| {
        let below = catalog.tick();
        catalog.remove_app(app, below);
        Record::RemoveApp(app.clone(), below)
    })
}

/// A spec's fields are public, so a caller can give values that recovery would take for damage.
fn check_spec(spec: TileSpec) -> Result<()> {
    let checked = TileSpec::new(spec.level, spec.replicas.into());
    checked.map(drop).map_err(Error::invalid)
}

impl fmt::Debug for BlockStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BlockStore({})", self.0.server_id)
    }
}
