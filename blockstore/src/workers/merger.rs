//! Keeps segments few and dense. It merges a tile's small segments into one, and rewrites a segment
//! that is partly removed without the removed slices.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::MissedTickBehavior;

use super::rewriter::{LocalSegments, Rewriter};
use crate::catalog::{Queue, Removals, SharedCatalog};
use crate::error::{ErrorKind, Result};
use crate::format::{MAX_SEGMENT_BLOCKS, MAX_SEGMENT_SLICES};
use crate::segment::Segment;

/// This many segments of about one size make a merge. So a tile keeps few small segments, and a
/// byte is rewritten about once for each size class.
const FAN_IN: usize = 8;

/// The upper bounds of the size classes. Larger segments are not merged.
const CLASS_BYTES: [u32; 3] = [256 << 10, 2 << 20, 16 << 20];

pub struct Merger {
    pub catalog: Arc<SharedCatalog>,
    pub rewriter: Arc<Rewriter>,
    /// How often to try again the merges that found no room.
    pub retry_interval: Duration,
}

impl Merger {
    pub async fn run(self) {
        let mut postponed = BTreeSet::new();
        let mut retries = tokio::time::interval(self.retry_interval);
        retries.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                biased;
                _ = retries.tick(), if !postponed.is_empty() => {
                    for id in std::mem::take(&mut postponed) {
                        self.catalog.lock().edit(&id, |tile, tick| tile.mergeable_since = Some(tick));
                    }
                }
                () = self.catalog.signals.merger.notified() => {}
            }
            loop {
                let _turn = self.rewriter.turn.lock().await;
                let Some(local) = self.next_tile() else {
                    break;
                };
                if let Err(error) = self.merge_once(&local).await {
                    tracing::debug!(%error, "a merge is put off");
                    // Only a lack of room is tried again. Reading a bad sector over and over would
                    // keep its whole disk out of service.
                    if error.kind() == ErrorKind::Full {
                        postponed.insert(local.id.clone());
                    }
                    self.catalog.recheck(&local.segments, error).await.ok();
                }
                tokio::task::yield_now().await;
            }
        }
    }

    fn next_tile(&self) -> Option<LocalSegments> {
        let mut catalog = self.catalog.lock();
        // The last merge may have held the room that an eviction or a stop waits for.
        self.catalog.signals.evictor.notify_one();
        let next = catalog.first(Queue::Mergeable).filter(|_| !catalog.closed);
        catalog.merging = next.is_some();
        let (_, id) = next?;
        catalog.edit(&id, |tile, _| tile.mergeable_since = None);
        let mut local = LocalSegments::take(&mut catalog, &id)?;
        // Merging would waste the upload of these segments. The uploader queues the tile again.
        if catalog.is_uploading(&id) {
            local.segments.clear();
        }
        Some(local)
    }

    /// Does at most one merge. Installing its result queues the tile again for the next.
    async fn merge_once(&self, local: &LocalSegments) -> Result<()> {
        if let Some(segments) = choose(local).await?
            && let Some(rewrite) = self.rewriter.prepare(local, segments).await?
        {
            rewrite.carry_out_locally().await?;
        }
        Ok(())
    }
}

/// The segments that are worth rewriting as one, if there are any.
async fn choose(local: &LocalSegments) -> Result<Option<Vec<Arc<Segment>>>> {
    for segment in &local.segments {
        if is_wasteful(local, segment).await? {
            return Ok(Some(vec![segment.clone()]));
        }
    }
    Ok((0..CLASS_BYTES.len()).find_map(|class| {
        let members = local.segments.iter();
        let members = members.filter(|segment| size_class(segment) == Some(class));
        let mut members: Vec<_> = members.cloned().collect();
        // Neighbours by name make a segment with narrow bounds, which more reads can pass over.
        members.sort_by_key(|segment| segment.header.first);
        members.get(..FAN_IN).map(<[_]>::to_vec)
    }))
}

fn size_class(segment: &Segment) -> Option<usize> {
    let can_grow = segment.header.slices as usize <= MAX_SEGMENT_SLICES / FAN_IN
        && segment.index.trailer.blocks as usize <= MAX_SEGMENT_BLOCKS / FAN_IN;
    let class = CLASS_BYTES
        .iter()
        .position(|bound| segment.header.data_bytes < *bound);
    class.filter(|_| can_grow)
}

/// Whether a quarter or more of the segment has been removed.
async fn is_wasteful(local: &LocalSegments, segment: &Segment) -> Result<bool> {
    let (header, Removals { mark, tombstones }) = (&segment.header, &local.removals);
    let mut within = tombstones.range(header.first.attempt..=header.last.attempt);
    if Some(header.min_attempt_id) > *mark && !within.any(|attempt| header.may_hold(&[*attempt])) {
        return Ok(false);
    }
    let outline = segment.outline().await?;
    let dead = outline.slices.iter().filter(|slice| !local.is_live(slice));
    let dead_bytes = dead
        .map(|slice| u64::from(slice.bytes))
        .reduce(u64::saturating_add);
    Ok(dead_bytes.is_some_and(|bytes| 4 * bytes >= header.data_bytes.into()))
}
