//! Merging: rewrites a tile's small segments as one, and those that are partly removed without it.

use std::collections::BTreeSet;
use std::sync::Arc;

use tokio::time::MissedTickBehavior;

use crate::catalog::{Queue, Removals};
use crate::engine::Core;
use crate::error::{ErrorKind, Result};
use crate::format::header::{MAX_SEGMENT_BLOCKS, MAX_SEGMENT_SLICES};
use crate::rewrite::{Rewrite, Survey};
use crate::segment::Segment;

/// This many segments of about one size make a merge. So a tile keeps few small segments, and a
/// byte is rewritten about once for each size class.
const FAN_IN: usize = 8;

/// The size classes' upper bounds. Larger segments are left alone.
const CLASS_BYTES: [u32; 3] = [256 << 10, 2 << 20, 16 << 20];

pub async fn run(core: Arc<Core>) {
    let mut postponed = BTreeSet::new();
    let mut retries = tokio::time::interval(core.probe_interval);
    retries.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            biased;
            _ = retries.tick(), if !postponed.is_empty() => {
                for id in std::mem::take(&mut postponed) {
                    core.catalog.lock().edit(&id, |tile, tick| tile.untidy_since = Some(tick));
                }
            }
            () = core.signals.merger.notified() => {}
        }
        loop {
            let _turn = core.merge_turn.lock().await;
            let Some(survey) = Survey::next(&core) else {
                break;
            };
            if let Err(error) = survey.tidy(&core).await {
                tracing::debug!(%error, "a merge is put off");
                // Trying a bad sector again and again would keep its whole disk out of service.
                if error.kind() == ErrorKind::Full {
                    postponed.insert(survey.id.clone());
                }
                core.recheck(&survey.segments, error).await.ok();
            }
            tokio::task::yield_now().await;
        }
    }
}

fn size_class(segment: &Segment) -> Option<usize> {
    let can_grow = segment.header.slices as usize <= MAX_SEGMENT_SLICES / FAN_IN
        && segment.index.trailer.blocks as usize <= MAX_SEGMENT_BLOCKS / FAN_IN;
    let class = CLASS_BYTES
        .iter()
        .position(|bound| segment.header.data_bytes < *bound);
    class.filter(|_| can_grow)
}

impl Survey {
    fn next(core: &Core) -> Option<Self> {
        let mut catalog = core.catalog.lock();
        // The last merge may have held the room that an eviction or a shutdown waits for.
        core.signals.evictor.notify_one();
        let next = catalog.first(Queue::Untidy).filter(|_| !catalog.closed);
        catalog.merging = next.is_some();
        let (_, id) = next?;
        catalog.edit(&id, |tile, _| tile.untidy_since = None);
        let mut survey = Self::take(&mut catalog, &id)?;
        // Its move would be in vain. The tile is untidy again when that ends.
        if matches!(&catalog.overflow.moving, Some((moving, _)) if *moving == id) {
            survey.segments.clear();
        }
        Some(survey)
    }

    /// Does at most one merge. Its result makes the tile untidy again.
    async fn tidy(&self, core: &Core) -> Result<()> {
        for segment in &self.segments {
            if self.is_wasteful(segment).await? {
                return self.merge(core, vec![segment.clone()]).await;
            }
        }
        for class in 0..CLASS_BYTES.len() {
            let members = self
                .segments
                .iter()
                .filter(|segment| size_class(segment) == Some(class));
            let mut members: Vec<_> = members.cloned().collect();
            if members.len() >= FAN_IN {
                // Neighbours by name keep the result's bounds narrow.
                members.sort_by_key(|segment| segment.header.first);
                members.truncate(FAN_IN);
                return self.merge(core, members).await;
            }
        }
        Ok(())
    }

    /// Whether a quarter or more of the segment has been removed.
    async fn is_wasteful(&self, segment: &Segment) -> Result<bool> {
        let (header, Removals { mark, tombstones }) = (&segment.header, &self.removals);
        if Some(header.min_attempt_id) > *mark && !header.may_hold(tombstones) {
            return Ok(false);
        }
        let outline = segment.outline().await?;
        let dead = outline.slices.iter().filter(|slice| !self.is_live(slice));
        let dead_bytes = dead
            .map(|slice| u64::from(slice.bytes))
            .reduce(|a, b| a + b);
        Ok(dead_bytes.is_some_and(|bytes| 4 * bytes >= header.data_bytes.into()))
    }

    async fn merge(&self, core: &Core, segments: Vec<Arc<Segment>>) -> Result<()> {
        match Rewrite::plan(core, self, segments).await? {
            Some(rewrite) => rewrite.carry_out_locally(core).await,
            None => Ok(()),
        }
    }
}
