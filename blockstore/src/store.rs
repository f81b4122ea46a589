//! The store's public face.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use faro_host::Host;
use faro_proto::{
    AppId, Attempt, BlockKey, ServerId, ShuffleId, SliceIndex, SliceInfo, SliceName, StorageLevel,
    TileId, TileSpec,
};
use tokio_util::sync::DropGuard;

use crate::catalog::{Catalog, Tile, TileWatch};
use crate::engine::Core;
use crate::format::journal::Record;
use crate::memory::Writer;
use crate::recover::recover;
use crate::{
    Bucket, Error, Lease, Listing, Page, ReadRequest, Reservation, Stats, StoreConfig, TileSummary,
    replace,
};

/// A handle to a store. Clones share it.
///
/// Every call is safe to cancel, though a cancelled change may still take effect. Dropping the
/// last handle without [`shutdown`](Self::shutdown) is the same as a crash.
#[derive(Clone)]
pub struct BlockStore {
    core: Arc<Core>,
    server_id: ServerId,
    _stops_tasks: Arc<DropGuard>,
}

impl BlockStore {
    /// Locks the directories, recovers what they hold, and starts tasks on the current runtime.
    pub async fn open(config: StoreConfig) -> Result<Self, Error> {
        Self::open_on(config, Host::real()).await
    }

    /// Like [`open`](Self::open), with the wall clock, randomness and tasks of `host`.
    #[doc(hidden)]
    pub async fn open_on(config: StoreConfig, host: Host) -> Result<Self, Error> {
        let core = Core::new(&config, host).await?;
        Ok(Self {
            _stops_tasks: Arc::new(core.dropped.clone().drop_guard()),
            server_id: core.host.guard(recover(&core)).await?,
            core,
        })
    }

    /// The id that is kept with the data.
    pub fn server_id(&self) -> ServerId {
        self.server_id
    }

    /// Waits for room for a slice, in order of arrival. Fails if memory is full and cannot drain,
    /// or if the disks could not take the slice in a [`shutdown`](Self::shutdown).
    pub async fn reserve(
        &self,
        level: StorageLevel,
        index: &SliceIndex,
    ) -> Result<Reservation, Error> {
        self.guard(self.reserve_for(Writer::Client, level, index))
            .await
    }

    /// The same for a slice that exists elsewhere. It fails rather than have others dropped.
    #[doc(hidden)]
    pub async fn reserve_for_copy(
        &self,
        level: StorageLevel,
        index: &SliceIndex,
    ) -> Result<Reservation, Error> {
        self.guard(self.reserve_for(Writer::Copy, level, index))
            .await
    }

    async fn reserve_for(
        &self,
        writer: Writer,
        level: StorageLevel,
        index: &SliceIndex,
    ) -> Result<Reservation, Error> {
        let claim = self.core.claim_room(level, index).await?;
        let mut reservation =
            Reservation::for_writer(writer, &self.core.budget, level, index).await?;
        reservation.claim = claim;
        Ok(reservation)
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
        mut reservation: Reservation,
    ) -> Result<(), Error> {
        check(spec)?;
        let claim = match reservation.claim.take() {
            // The reservation may have been made for another level.
            None => self.guard(self.core.claim_room(spec.level, &index)).await?,
            claim => claim,
        };
        let slice = reservation.into_slice(info, &index)?;
        drop(index);
        self.guard(self.core.put(tile, spec, slice, claim)).await
    }

    /// Reads the next blocks of the named attempts. Blocks that the store lacks are absent, unless
    /// it knows that they were removed or lost: the reader must prove that it has all.
    pub async fn read(&self, request: &ReadRequest) -> Result<Page, Error> {
        self.guard(self.core.read(request)).await
    }

    /// Puts sound blocks in the place of damaged ones. Each comes with the fingerprint of its
    /// slice. Returns the keys of those that it replaced, which leaves out what is in the bucket.
    #[doc(hidden)]
    pub async fn replace_blocks(
        &self,
        tile: &TileId,
        blocks: &[(BlockKey, u64, Bytes)],
    ) -> Result<BTreeSet<BlockKey>, Error> {
        self.guard(replace::blocks(&self.core, tile, blocks)).await
    }

    /// Lists up to `limit` of a tile's slices, starting at `from` and ending with map `last_map`.
    pub async fn slices(
        &self,
        tile: &TileId,
        from: SliceName,
        last_map: u32,
        limit: usize,
    ) -> Result<Listing, Error> {
        self.guard(self.core.list(tile, from, last_map, limit))
            .await
    }

    /// The stored bytes of each partition that has any, in rising order. It walks the tile's
    /// indexes and reads no data. Every attempt that has not been removed counts.
    pub async fn partition_bytes(&self, tile: &TileId) -> Result<Vec<(u32, u64)>, Error> {
        self.guard(self.core.partition_bytes(tile)).await
    }

    /// Every tile with slices, tombstones or losses, by id.
    pub fn tiles(&self) -> Vec<TileSummary> {
        self.summarize(self.core.catalog.lock().tiles().iter())
    }

    /// Those of one shuffle.
    pub fn tiles_of(&self, app: &AppId, shuffle: ShuffleId) -> Vec<TileSummary> {
        self.summarize(self.core.catalog.lock().tiles_of(app, shuffle))
    }

    /// How many tiles [`tiles`](Self::tiles) would list.
    #[doc(hidden)]
    pub fn tile_count(&self) -> usize {
        self.core.catalog.lock().tiles().len()
    }

    /// The bytes in memory, on disks and in the bucket of each app that has tiles, by id.
    #[doc(hidden)]
    pub fn app_bytes(&self) -> Vec<(AppId, u64)> {
        let mut apps = std::collections::BTreeMap::new();
        for tile in self.tiles() {
            *apps.entry(tile.id.app).or_default() +=
                tile.memory_bytes + tile.disk_bytes + tile.bucket_bytes;
        }
        apps.into_iter().collect()
    }

    /// Follows the list of [`tiles`](Self::tiles), at a cost in proportion to its changes.
    #[doc(hidden)]
    pub fn watch_tiles(&self) -> TileWatch {
        self.core.catalog.lock().watch()
    }

    fn summarize<'a>(
        &self,
        tiles: impl Iterator<Item = (&'a TileId, &'a Tile)>,
    ) -> Vec<TileSummary> {
        let summaries = tiles.map(|(id, tile)| {
            let bytes = |in_bucket| {
                let segments = tile.segments.iter();
                let there = segments.filter(|segment| segment.is_in_bucket() == in_bucket);
                there.map(|segment| segment.file_bytes()).sum()
            };
            TileSummary {
                id: id.clone(),
                spec: tile.spec,
                memory_bytes: tile.memory_bytes,
                disk_bytes: bytes(false),
                bucket_bytes: bytes(true),
                is_in_bucket: self.core.bucket.is_some() && tile.is_in_bucket(),
            }
        });
        summaries.collect()
    }

    /// Drops a shuffle's attempts with ids up to `mark`, and refuses them from now on.
    ///
    /// This and the other removals take effect at once. An error means that the removal may not
    /// outlast a restart; repeat the call. None of them deletes anything from the bucket.
    pub async fn remove_shuffle(
        &self,
        app: &AppId,
        shuffle: ShuffleId,
        mark: u64,
    ) -> Result<(), Error> {
        self.record(|catalog| remove_shuffle(catalog, app, shuffle, mark))
            .await
    }

    /// The highest mark with which the shuffle was removed, if it is among the app's latest
    /// [`MAX_REMOVALS`](faro_proto::limits::MAX_REMOVALS).
    pub fn removal_mark(&self, app: &AppId, shuffle: ShuffleId) -> Option<u64> {
        self.core.catalog.lock().apps.mark(app, shuffle)
    }

    /// Drops one attempt from a tile, and leaves a tombstone that refuses it from now on. If
    /// there is a bucket, the tombstone is in it too when this succeeds.
    pub async fn remove_attempt(
        &self,
        tile: &TileId,
        spec: TileSpec,
        attempt: Attempt,
    ) -> Result<(), Error> {
        check(spec)?;
        self.record(|catalog| {
            let spec = catalog.tiles().get(tile).map_or(spec, |known| known.spec);
            let changed = catalog.remove_attempt(tile, spec, attempt);
            changed.then(|| Record::RemoveAttempt {
                tile: tile.clone(),
                spec,
                attempt,
            })
        })
        .await?;
        self.core.send_tombstones_of(tile, vec![attempt]).await
    }

    /// Forgets an app with its data, marks and lease. Its id can then be used afresh.
    pub async fn remove_app(&self, app: &AppId) -> Result<(), Error> {
        self.record(|catalog| remove_app(catalog, app)).await
    }

    /// A number that rises with each call and each put, also across restarts.
    #[doc(hidden)]
    pub fn tick(&self) -> u64 {
        self.core.catalog.lock().tick()
    }

    /// Removes an app, or a shuffle up to a mark, provided that all of the app's slices were put
    /// before `tick`. Says whether they were; when in doubt, they were not.
    #[doc(hidden)]
    pub async fn remove_if_older(
        &self,
        tick: u64,
        app: &AppId,
        shuffle: Option<(ShuffleId, u64)>,
    ) -> Result<bool, Error> {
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
        self.core.catalog.lock().apps.leases()
    }

    /// Stores an app's lease durably.
    pub async fn set_lease(&self, app: &AppId, lease: Lease) -> Result<(), Error> {
        self.record(|catalog| {
            catalog.apps.set_lease(app, lease);
            Some(Record::Lease {
                app: app.clone(),
                lease,
            })
        })
        .await
    }

    /// Makes a change, and waits until it and all before it are in the journal.
    async fn record(
        &self,
        change: impl FnOnce(&mut Catalog) -> Option<Record<'static>>,
    ) -> Result<(), Error> {
        let receipt = self.core.change(|catalog| {
            if let Some(record) = change(catalog) {
                record.encode(catalog.outbox.records());
            }
            catalog.outbox.receipt()
        });
        self.guard(receipt.wait()).await
    }

    /// Every call that waits goes through this, since a task that has panicked answers nobody.
    fn guard<T>(
        &self,
        call: impl Future<Output = Result<T, Error>>,
    ) -> impl Future<Output = Result<T, Error>> {
        self.core.host.guard(call)
    }

    /// Starts or stops emptying the store: memory is written out, and all segments and tombstones
    /// move to the bucket, if there is one. `MEMORY_ONLY` slices stay, and puts are still taken.
    /// [`TileSummary::is_in_bucket`] tells how far it has got.
    pub fn set_emptying(&self, emptying: bool) {
        self.core
            .change(|catalog| catalog.overflow.emptying = emptying);
    }

    /// Adds the segments and tombstones that the bucket has of a shuffle, or of one of its groups,
    /// and that the store lacks. What was removed here stays removed. With no bucket it does nothing.
    ///
    /// A store opens with nothing attached, not even what it moved there itself.
    pub async fn attach(
        &self,
        app: &AppId,
        shuffle: ShuffleId,
        group: Option<u32>,
    ) -> Result<(), Error> {
        self.guard(self.core.attach(app, shuffle, group)).await
    }

    /// The store's gauges and counters.
    pub fn stats(&self) -> Stats {
        let Core {
            budget,
            counters,
            disks,
            ..
        } = &*self.core;
        let totals = self.core.catalog.lock().totals;
        let disk_stats: Vec<_> = disks.iter().map(|disk| disk.stats()).collect();
        let traffic = self
            .core
            .bucket
            .as_ref()
            .map(Bucket::traffic)
            .unwrap_or_default();
        Stats {
            memory_budget_bytes: self.core.shares.budget_bytes,
            memory_stored_bytes: totals.memory_bytes,
            memory_work_bytes: budget.work_bytes(),
            memory_used_bytes: budget.used_bytes(),
            disk_bytes: disk_stats.iter().map(|disk| disk.used_bytes).sum(),
            unwritten_bytes: totals.unwritten.bytes,
            bucket_bytes: self.core.bucket_bytes.load(Relaxed),
            segments: totals.segments as u64,
            open_files: disks.iter().map(|disk| disk.open_files()).sum(),
            put_bytes: counters.put.get(),
            evicted_bytes: counters.evicted.get(),
            merged_bytes: counters.merged.get(),
            memory_read_bytes: counters.read_from_memory.get(),
            disk_read_bytes: counters.read_from_disk.get(),
            lost_bytes: counters.dropped.get() + counters.damaged.get(),
            damaged_bytes: counters.damaged.get(),
            uploaded_bytes: traffic.written_bytes,
            bucket_writes: traffic.writes,
            bucket_reads: traffic.reads,
            bucket_error: traffic.error,
            disks: disk_stats,
        }
    }

    /// Refuses puts from now on, and writes all but `MEMORY_ONLY` slices to disk, for which
    /// it may use the reserve. Reads go on.
    pub async fn shutdown(&self) -> Result<(), Error> {
        self.guard(self.core.shut_down()).await
    }
}

/// Its fields can be set to what recovery would take for damage.
fn remove_shuffle(
    catalog: &mut Catalog,
    app: &AppId,
    shuffle: ShuffleId,
    mark: u64,
) -> Option<Record<'static>> {
    let changed = catalog.remove_shuffle(app, shuffle, mark);
    catalog.trim_marks(app);
    changed.then(|| Record::RemoveShuffle {
        app: app.clone(),
        shuffle,
        mark,
    })
}

fn remove_app(catalog: &mut Catalog, app: &AppId) -> Option<Record<'static>> {
    catalog.apps.contains(app).then(|| {
        let below = catalog.tick();
        catalog.remove_app(app, below);
        Record::RemoveApp {
            app: app.clone(),
            below,
        }
    })
}

fn check(spec: TileSpec) -> Result<TileSpec, Error> {
    TileSpec::new(spec.level, spec.replicas.into()).map_err(Error::invalid)
}

impl fmt::Debug for BlockStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BlockStore({})", self.server_id)
    }
}
