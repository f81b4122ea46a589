//! Serves a client's reads.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use faro_proto::limits::MAX_BODY_BYTES;
use faro_proto::{Attempt, SliceName};

use super::buffer::{Need, ReadBuffer, ReadBuffers, plan_holding};
use super::fetch::carry_out;
use super::order::{Inputs, Query};
use super::plan::{MIN_BUFFER_BYTES, ReadPlan};
use super::request::{Page, ReadRequest};
use super::touch::touch;
use crate::catalog::{SharedCatalog, Tile};
use crate::error::{Error, ErrorKind, Result};
use crate::memory::MemorySlice;
use crate::segment::find_in;

pub struct Reader {
    catalog: Arc<SharedCatalog>,
    buffers: Arc<ReadBuffers>,
    /// The data served so far from slices in memory, and from segments.
    pub memory_bytes: AtomicU64,
    pub segment_bytes: AtomicU64,
}

/// What a tile held of some attempts at one moment.
struct View {
    inputs: Inputs,
    /// The slices of those attempts that were lost, and are not in memory again.
    lost: Vec<SliceName>,
    has_losses: bool,
}

enum Outcome {
    Done(Page),
    /// The read needs a buffer that cannot be had without waiting.
    Short(Need),
}

impl Reader {
    pub fn new(catalog: Arc<SharedCatalog>, buffers: Arc<ReadBuffers>) -> Self {
        Self {
            catalog,
            buffers,
            memory_bytes: AtomicU64::new(0),
            segment_bytes: AtomicU64::new(0),
        }
    }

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
                    granted = Some(self.buffers.take(need).await?);
                }
                Err(error) => {
                    let segments = &view.inputs.segments;
                    self.catalog.recheck(segments, error.clone()).await?;
                    if error.kind() == ErrorKind::Lost {
                        return Err(error);
                    }
                }
            }
        }
    }

    fn view(&self, request: &ReadRequest) -> Result<View> {
        let attempts = &request.attempts;
        let mut view = self.catalog.read(&request.tile, attempts, |tile| {
            let lost = tile.lost.iter().filter(|name| {
                attempts.binary_search(&name.attempt).is_ok() && !tile.memory().contains_key(name)
            });
            let is_affected = |up_to| attempts.iter().any(|attempt| attempt.id <= up_to);
            let (memory, segments) = (slices_in_memory(tile, attempts), tile.segments().to_vec());
            View {
                inputs: Inputs { memory, segments },
                lost: lost.copied().collect(),
                has_losses: tile.lost_up_to.is_some_and(is_affected),
            }
        })?;
        (view.inputs.segments).retain(|segment| segment.header.may_hold(attempts));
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
            .map_or(self.buffers.max_bytes, ReadBuffer::bytes);
        let planning = async {
            let mut plan = ReadPlan::new(&view.inputs, query, max_bytes, max_buffer_bytes).await?;
            if request.with_fingerprints {
                plan.add_fingerprints(&view.inputs).await?;
            }
            Result::<_>::Ok(plan)
        };
        let plan = plan_holding(&mut granted, planning).await?;
        let need = Need::of(&plan, &view.inputs);
        let buffer = granted.and_then(|granted| granted.cut_to(need));
        let Some(buffer) = buffer.or_else(|| self.buffers.try_take(need)) else {
            return Ok(Outcome::Short(need));
        };
        let fetched = carry_out(plan, &view.inputs, buffer).await?;
        self.memory_bytes.fetch_add(fetched.memory_bytes, Relaxed);
        self.segment_bytes.fetch_add(fetched.disk_bytes, Relaxed);
        Ok(Outcome::Done(fetched.page))
    }
}

/// The tile's slices in memory that belong to `attempts`. Both lists are sorted, so it leaps over
/// what only one of them has.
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
    // Cloning is an atomic operation, whose cache miss cannot overlap with others. So the counts
    // are loaded first.
    touch(named.iter().map(|slice| Arc::strong_count(slice) as u8));
    named.into_iter().cloned().collect()
}

/// Fails if a slice of a named attempt is known to be lost, or if the tile has lost data and has
/// nothing left of any named attempt. In other cases the read goes on, since the reader can use
/// what is left and will notice what is missing.
async fn check_losses(request: &ReadRequest, view: &View) -> Result<()> {
    let lost = |what: String| {
        let message = format!("{what} in {} was lost", request.tile);
        Err(Error::new(ErrorKind::Lost, message))
    };
    for &name in &view.lost {
        if find_in(&view.inputs.segments, name).await?.is_none() {
            return lost(format!("run {} of {}", name.run, name.attempt));
        }
    }
    if !view.has_losses || !view.inputs.memory.is_empty() {
        return Ok(());
    }
    for segment in &view.inputs.segments {
        let outline = segment.outline().await?;
        let mut held = outline.slices.iter().map(|slice| slice.name.attempt);
        if held.any(|attempt| request.attempts.binary_search(&attempt).is_ok()) {
            return Ok(());
        }
    }
    lost("data".into())
}
