//! Reading a tile's blocks, and listing its slices.

mod buffer;
mod fetch;
mod frontier;
mod list;
mod order;
mod plan;
mod touch;

use std::sync::Arc;

use buffer::{Need, ReadBuffer, plan_holding};
use faro_proto::limits::MAX_BODY_BYTES;
use faro_proto::{Attempt, SliceName};
pub use order::{Order, Query, Sources};
use plan::{MIN_BUFFER_BYTES, Plan};
use touch::touch;

use crate::catalog::Tile;
use crate::engine::Core;
use crate::error::{Error, ErrorKind, Result};
use crate::segment::find_in;
use crate::slice::MemorySlice;
use crate::{Page, ReadRequest};

/// What a tile held of some attempts at one moment.
struct View {
    sources: Sources,
    /// Their slices that were lost, and are not in memory again.
    lost: Vec<SliceName>,
    has_losses: bool,
}

enum Outcome {
    Done(Page),
    /// There is no such buffer to be had at once.
    Short(Need),
}

impl Core {
    pub async fn read(&self, request: &ReadRequest) -> Result<Page> {
        if !request.attempts.is_sorted() {
            return Err(Error::invalid("a read's attempts are not sorted"));
        }
        let mut granted = None;
        loop {
            let view = self.view(request)?;
            match self.read_view(request, &view, granted.take()).await {
                Ok(Outcome::Done(page)) => return Ok(page),
                Ok(Outcome::Short(mut need)) => {
                    // A reader that waits for memory must not hold any, or eviction frees nothing.
                    drop(view);
                    need.bytes = need.bytes.max(MIN_BUFFER_BYTES);
                    granted = Some(self.read_buffer(need).await?);
                }
                Err(error) => {
                    self.recheck(&view.sources.segments, error.clone()).await?;
                    if error.kind() == ErrorKind::Lost {
                        return Err(error);
                    }
                }
            }
        }
    }

    fn view(
        &self,
        ReadRequest {
            tile: id, attempts, ..
        }: &ReadRequest,
    ) -> Result<View> {
        let mut catalog = self.catalog.lock();
        catalog.check_not_removed(id, attempts)?;
        catalog.edit(id, |tile, tick| tile.used = tick);
        let tile = catalog.tile(id)?;
        let lost = tile
            .lost
            .iter()
            .filter(|name| attempts.binary_search(&name.attempt).is_ok());
        let mut view = View {
            sources: Sources {
                memory: slices_in_memory(tile, attempts),
                segments: tile.segments.clone(),
            },
            lost: lost
                .filter(|name| !tile.memory().contains_key(name))
                .copied()
                .collect(),
            has_losses: tile
                .lost_up_to
                .is_some_and(|id| attempts.iter().any(|attempt| attempt.id <= id)),
        };
        drop(catalog);
        view.sources
            .segments
            .retain(|segment| segment.header.may_hold(attempts));
        Ok(view)
    }

    async fn read_view(
        &self,
        request: &ReadRequest,
        view: &View,
        mut granted: Option<ReadBuffer>,
    ) -> Result<Outcome> {
        check_losses(request, view).await?;
        let query = Query {
            attempts: &request.attempts,
            from: request.from,
            end_partition: request.end_partition,
        };
        let max_bytes = request.max_bytes.min(MAX_BODY_BYTES);
        let max_buffer_bytes = granted
            .as_ref()
            .map_or(self.shares.read_bytes(), ReadBuffer::bytes);
        let planning = async {
            let mut plan = Plan::new(&view.sources, query, max_bytes, max_buffer_bytes).await?;
            if request.with_fingerprints {
                plan.add_fingerprints(&view.sources).await?;
            }
            Result::<_>::Ok(plan)
        };
        let plan = plan_holding(&mut granted, planning).await?;
        let need = Need::of(&plan, &view.sources);
        let buffer = granted.and_then(|granted| granted.cut_to(need));
        let Some(buffer) = buffer.or_else(|| self.try_read_buffer(need)) else {
            return Ok(Outcome::Short(need));
        };
        let fetched = self.carry_out(plan, &view.sources, buffer).await?;
        self.counters.read_from_memory.add(fetched.memory_bytes);
        self.counters.read_from_disk.add(fetched.disk_bytes);
        Ok(Outcome::Done(fetched.page))
    }
}

/// Joins two sorted lists, and leaps over what only one of them has.
fn slices_in_memory(tile: &Tile, mut attempts: &[Attempt]) -> Vec<Arc<MemorySlice>> {
    let mut named = Vec::with_capacity(attempts.len().min(tile.memory().len()));
    'leap: while let Some(&attempt) = attempts.first() {
        for (name, held) in tile.memory().range(SliceName { attempt, run: 0 }..) {
            if attempts.get(1) == Some(&name.attempt) {
                attempts = &attempts[1..];
            } else if attempts[0] != name.attempt {
                attempts = &attempts[attempts.partition_point(|other| *other < name.attempt)..];
                if attempts.first() != Some(&name.attempt) {
                    continue 'leap;
                }
            }
            named.push(&held.slice);
        }
        break;
    }
    // A clone is an atomic operation, which no other miss can overlap.
    touch(named.iter().map(|slice| Arc::strong_count(slice) as u8));
    named.into_iter().cloned().collect()
}

/// Fails if a slice of a named attempt is known to be lost, or if the tile has lost data and has
/// nothing left of any named attempt. In other cases the rest is worth having.
async fn check_losses(request: &ReadRequest, view: &View) -> Result<()> {
    let lost = |what: String| {
        Err(Error::new(
            ErrorKind::Lost,
            format!("{what} in {} was lost", request.tile),
        ))
    };
    for &name in &view.lost {
        if find_in(&view.sources.segments, name).await?.is_none() {
            return lost(format!("run {} of {}", name.run, name.attempt));
        }
    }
    if !view.has_losses || !view.sources.memory.is_empty() {
        return Ok(());
    }
    for segment in &view.sources.segments {
        let outline = segment.outline().await?;
        let mut held = outline.slices.iter().map(|slice| slice.name.attempt);
        if held.any(|attempt| request.attempts.binary_search(&attempt).is_ok()) {
            return Ok(());
        }
    }
    lost("data".into())
}
