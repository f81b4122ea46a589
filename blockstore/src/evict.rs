//! Eviction: moves a tile from pages to a segment. It takes the least recently used tile of the
//! apps that hold at least an even share of memory.

use std::sync::Arc;
use std::time::Duration;

use faro_proto::{BlockKey, SliceName, TileId};
use tokio::time::timeout;

use crate::catalog::{Catalog, Queue, Tile};
use crate::disk::{Lane, Purpose};
use crate::engine::Core;
use crate::error::{Error, Result};
use crate::format::header::{Header, MAX_SEGMENT_BLOCKS, MAX_SEGMENT_SLICES};
use crate::memory::{Load, Pressure, Relief, Writer};
use crate::put::MAX_LOGGED_BYTES;
use crate::read::{Order, Query, Sources};
use crate::segment::{Segment, SegmentWriter};
use crate::slice::MemorySlice;
use crate::stop_room::SEGMENT_OVERHEAD_BYTES;

/// How often to look whether readers have let go of the slices that a writer waits for.
const PIN_POLL: Duration = Duration::from_millis(10);

struct Eviction {
    lane: Lane,
    header: Header,
    born: u64,
    sources: Sources,
}

enum Step {
    Spill(TileId),
    Drop(TileId),
    Rest,
}

pub async fn run(core: Arc<Core>) {
    let mut awaits_readers = false;
    loop {
        let signal = core.signals.evictor.notified();
        match awaits_readers {
            true => timeout(PIN_POLL, signal).await.unwrap_or_default(),
            false => signal.await,
        }
        while advance(&core, &mut core.catalog.lock()) {}
        awaits_readers = {
            let catalog = core.catalog.lock();
            must_drop(&core, catalog.leaving) && catalog.first(Queue::Droppable).is_some()
        };
        core.signals.shutdown.notify_waiters();
        core.claims.eased.notify_waiters();
        core.signals.overflow.notify_one();
    }
}

/// Dropping loses data, so it waits until a writer needs the room, and a copy is no reason.
fn must_drop(core: &Core, leaving: Load) -> bool {
    core.budget.pressure(leaving) == Pressure::Blocked(Writer::Client)
}

/// Takes one step, and says whether another may follow.
fn advance(core: &Arc<Core>, catalog: &mut Catalog) -> bool {
    let has_disk = match catalog.closed {
        true => core.disks.iter().any(|disk| disk.works()),
        false => core.has_disk_in_service(),
    };
    let (leaving, pressure) = (catalog.leaving, core.budget.pressure(catalog.leaving));
    let is_blocked = matches!(pressure, Pressure::Blocked(_));
    if is_blocked && core.caches.shed_window() {
        return true;
    }
    let has_outlet = has_disk || core.is_making_room(catalog);
    if !has_outlet && let Some((_, id)) = catalog.first(Queue::Awaited) {
        catalog.edit(&id, |tile, _| {
            for waiter in tile.waiters.drain(..) {
                waiter.reply.send(Err(Error::no_disk())).ok();
            }
        });
        return true;
    }
    let has = |queue| catalog.first(queue).is_some();
    core.budget.set_relief(match has(Queue::Droppable) {
        _ if !is_blocked || leaving.slices > 0 => Relief::Possible,
        true if !has_outlet || !has(Queue::Spillable) => Relief::OnlyByDropping,
        false if !has_outlet => Relief::Impossible,
        _ => Relief::Possible,
    });
    match choose(core, catalog, pressure, has_disk, has_outlet) {
        Step::Spill(id) => Eviction::begin(core, catalog, &id)
            .map(|eviction| core.spawn(eviction.run(core.clone())))
            .is_some(),
        Step::Drop(id) => catalog
            .edit(&id, |tile, _| drop_slices(core, tile, leaving))
            .is_some(),
        Step::Rest => false,
    }
}

/// With no disk in service, there is still an outlet if one is about to get room.
fn choose(
    core: &Core,
    catalog: &Catalog,
    pressure: Pressure,
    has_disk: bool,
    has_outlet: bool,
) -> Step {
    let first = |queue| catalog.first(queue).filter(|_| has_disk);
    let fair = || catalog.first_fairly(Queue::Spillable);
    let must_write_out = catalog.closed
        || catalog.overflow.emptying
        || core.claims.is_awaited()
        || core.lacks_segments_to_move(catalog);
    let spillable = match pressure {
        _ if must_write_out && has_disk => first(Queue::Spillable),
        Pressure::Calm => None,
        _ if !has_outlet => None,
        // The large apps may have only slices that would have to be dropped.
        Pressure::Blocked(Writer::Copy) => fair().or_else(|| first(Queue::Spillable)),
        _ => fair(),
    };
    // With no outlet the large apps may have nothing to give, and writers must not wait for ever.
    let is_fair = || has_outlet || catalog.first_fairly(Queue::Droppable).is_some();
    if pressure == Pressure::Blocked(Writer::Client)
        && let Some((used, id)) = catalog.first_to_drop(is_fair())
        && spillable.as_ref().is_none_or(|(other, _)| used < *other)
    {
        return Step::Drop(id);
    }
    let journal_is_crowded = catalog.totals.logged_bytes > MAX_LOGGED_BYTES / 2;
    first(Queue::Awaited)
        .or(spillable.filter(|_| has_disk))
        .or(first(Queue::Logged).filter(|_| journal_is_crowded))
        .map_or(Step::Rest, |(_, id)| Step::Spill(id))
}

/// Drops no more than the writer needs, and no slice whose memory readers would keep.
fn drop_slices(core: &Core, tile: &mut Tile, leaving: Load) {
    let mut from = SliceName::default();
    while must_drop(core, leaving)
        && let Some(info) = tile.first_unpinned(from)
    {
        tile.take(info.name);
        tile.note_lost(info);
        core.counters.dropped.add(info.bytes);
        from = info.name;
    }
}

/// As many of the tile's slices as make one segment, and at least one. They take up to `max_bytes`
/// of pages, and up to `room_bytes` on disk.
fn pick(tile: &Tile, max_bytes: usize, room_bytes: u64) -> Vec<Arc<MemorySlice>> {
    let (mut bytes, mut file_bytes, mut blocks) = (0, SEGMENT_OVERHEAD_BYTES, 0);
    let fitting = tile
        .resting()
        .take(MAX_SEGMENT_SLICES)
        .enumerate()
        .take_while(|(position, slice)| {
            bytes += slice.pages.len();
            blocks += slice.blocks;
            file_bytes += slice.file_bytes();
            let fits = bytes <= max_bytes && file_bytes <= room_bytes;
            *position == 0 || (fits && blocks <= MAX_SEGMENT_BLOCKS)
        });
    fitting.map(|(_, slice)| slice.clone()).collect()
}

impl Eviction {
    /// Gives nothing if no disk has a free lane.
    fn begin(core: &Core, catalog: &mut Catalog, id: &TileId) -> Option<Self> {
        let first = catalog.tiles().get(id)?.resting().next()?;
        let least_bytes = SEGMENT_OVERHEAD_BYTES + first.file_bytes();
        let purpose = match catalog.closed {
            true => Purpose::Stop { least_bytes },
            false => Purpose::Eviction,
        };
        // A slice's entries in the index can take more than its pages do.
        let most_bytes = 2 * core.shares.eviction_bytes as u64;
        let mut lane = Lane::choose(&core.disks, purpose, most_bytes)?;
        let eviction = catalog.edit(id, |tile, tick| {
            let memory = pick(tile, core.shares.eviction_bytes, lane.bytes());
            let file_bytes: u64 = memory.iter().map(|slice| slice.file_bytes()).sum();
            lane.shrink_to(SEGMENT_OVERHEAD_BYTES + file_bytes);
            let slices: Vec<_> = memory.iter().map(|slice| slice.info).collect();
            slices
                .iter()
                .for_each(|slice| tile.set_evicting(slice.name, true));
            Self {
                lane,
                header: Header::new(tick, id.clone(), tile.spec, &slices),
                born: tile.born,
                sources: Sources {
                    memory,
                    segments: Vec::new(),
                },
            }
        })?;
        let load = eviction.load();
        catalog.leaving.bytes += load.bytes;
        catalog.leaving.slices += load.slices;
        Some(eviction)
    }

    fn load(&self) -> Load {
        let slices = &self.sources.memory;
        let bytes = slices.iter().map(|slice| slice.pages.len()).sum();
        Load {
            bytes,
            slices: slices.len(),
        }
    }

    async fn run(self, core: Arc<Core>) {
        let written = self.write(&core).await;
        if let Err(error) = &written {
            self.lane.disk.back_off(error).await;
        }
        core.change(|catalog| self.end(&core, catalog, written));
    }

    async fn write(&self, core: &Core) -> Result<Arc<Segment>> {
        let memory = &self.sources.memory;
        let slices: Vec<_> = memory.iter().map(|slice| slice.info).collect();
        let mut writer =
            SegmentWriter::create(core, &self.lane, self.header.clone(), &slices).await?;
        let query = Query {
            attempts: &[],
            from: BlockKey::default(),
            end_partition: u32::MAX,
        };
        let mut order = Order::new(&self.sources, query);
        while let Some(block) = order.next().await? {
            writer.add_block(block.key, block.data.len() as u32)?;
            let slice = &memory[block.source];
            for chunk in slice.pages.chunks(slice.locate(block.data)) {
                writer.write(chunk).await?;
            }
        }
        writer.finish().await
    }

    /// Frees the pages and the lane under the catalog's lock, so that the evictor never sees
    /// them as neither leaving nor free.
    fn end(self, core: &Core, catalog: &mut Catalog, written: Result<Arc<Segment>>) {
        let load = self.load();
        catalog.leaving.bytes -= load.bytes;
        catalog.leaving.slices -= load.slices;
        let names = self.sources.memory.iter().map(|slice| slice.info.name);
        match written {
            Ok(segment) => {
                catalog.install(segment, self.born, |tile| {
                    names.for_each(|name| drop(tile.take(name)));
                    tile.answer_departed(|_| Ok(()));
                    core.counters.evicted.add(self.header.data_bytes);
                });
            }
            Err(error) => {
                tracing::warn!(%error, "an eviction failed; its slices stay in memory");
                catalog.edit(&self.header.tile, |tile, _| {
                    if tile.born == self.born {
                        names.for_each(|name| tile.set_evicting(name, false));
                    }
                });
            }
        }
    }
}
