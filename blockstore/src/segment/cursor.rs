//! Walks the blocks of some attempts in a segment, leaping over all others.

use std::ops::Range;
use std::sync::Arc;

use faro_proto::{Attempt, BlockKey, SliceName};

use super::handle::Segment;
use crate::error::Result;
use crate::format::{Entry, Outline, Place, block_key, slice_name};

pub struct SegmentCursor {
    segment: Arc<Segment>,
    outline: Arc<Outline>,
    /// The positions of the wanted slices in the outline: sorted, and no two adjacent.
    wanted: Vec<Range<u32>>,
    end_partition: u32,
    /// No block before this is left to give.
    next: Place,
    /// The rest of the current chunk starts at `position`.
    entries: Arc<[Entry]>,
    position: usize,
}

impl SegmentCursor {
    pub async fn open(
        segment: Arc<Segment>,
        attempts: &[Attempt],
        from: BlockKey,
        end_partition: u32,
    ) -> Result<Self> {
        let outline = segment.outline().await?;
        let slice = outline.seek_slice(slice_name(from)) as u32;
        Ok(Self {
            wanted: wanted_slices(&outline, attempts),
            segment,
            outline,
            end_partition,
            next: Place {
                partition: from.partition,
                slice,
            },
            entries: Arc::default(),
            position: 0,
        })
    }

    /// The lowest wanted place that is `place` or higher.
    fn round_up(&self, place: Place) -> Option<Place> {
        let passed = self.wanted.partition_point(|it| it.end <= place.slice);
        let place = match self.wanted.get(passed) {
            Some(range) => Place {
                slice: place.slice.max(range.start),
                ..place
            },
            None => Place {
                partition: place.partition.checked_add(1)?,
                slice: self.wanted.first()?.start,
            },
        };
        (place.partition < self.end_partition).then_some(place)
    }

    /// The next block's key, and its range in the segment's data.
    pub async fn next(&mut self) -> Result<Option<(BlockKey, Range<u32>)>> {
        while let Some(target) = self.round_up(self.next) {
            let Some(entry) = self.seek(target).await? else {
                break;
            };
            self.next = entry.place;
            if entry.place == target || self.round_up(entry.place) == Some(entry.place) {
                return Ok(Some(self.take(entry)));
            }
        }
        Ok(None)
    }

    /// Like [`Self::next`], but only if the very next entry is loaded and wanted, as most are. This
    /// saves making a future.
    #[inline]
    pub fn next_at_hand(&mut self) -> Option<(BlockKey, Range<u32>)> {
        let entry = *self.entries.get(self.position)?;
        let is_wanted = entry.place >= self.next && self.round_up(entry.place) == Some(entry.place);
        is_wanted.then(|| self.take(entry))
    }

    /// Steps over `entry`, which is the one at `position`.
    fn take(&mut self, entry: Entry) -> (BlockKey, Range<u32>) {
        self.next = entry.place;
        self.next.slice += 1;
        self.position += 1;
        let name = self.outline.slices[entry.place.slice as usize].name;
        let key = block_key(entry.place.partition, name);
        (key, entry.offset..entry.offset + entry.bytes)
    }

    /// Moves to the first entry at `target` or higher, unless that is past the last partition.
    async fn seek(&mut self, target: Place) -> Result<Option<Entry>> {
        if let Some(entry) = self.seek_in_chunk(target) {
            return Ok(Some(entry));
        }
        for chunk in self.outline.seek_chunk(target)..self.outline.chunks() {
            let first = self.outline.chunk_first(chunk);
            if first.partition >= self.end_partition {
                break;
            }
            if self.entries.first().map(|loaded| loaded.place) != Some(first) {
                self.entries = self.segment.chunk(&self.outline, chunk).await?;
                self.position = 0;
            }
            if let Some(entry) = self.seek_in_chunk(target) {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    fn seek_in_chunk(&mut self, target: Place) -> Option<Entry> {
        let rest = &self.entries[self.position..];
        if rest.first()?.place < target {
            self.position += rest.partition_point(|entry| entry.place < target);
        }
        self.entries.get(self.position).copied()
    }
}

/// The positions of the outline's slices that belong to `attempts`. Both lists are sorted, and the
/// cost follows the shorter.
fn wanted_slices(outline: &Outline, mut attempts: &[Attempt]) -> Vec<Range<u32>> {
    let mut wanted: Vec<Range<u32>> = Vec::new();
    let mut position = 0;
    while let (Some(slice), Some(&attempt)) = (outline.slices.get(position), attempts.first()) {
        let held = slice.name.attempt;
        if held < attempt {
            position = outline.seek_slice(SliceName { attempt, run: 0 });
        } else if held > attempt {
            let passed = match attempts.get(1).is_none_or(|next| *next >= held) {
                true => 1,
                false => attempts.partition_point(|other| *other < held),
            };
            attempts = &attempts[passed..];
        } else {
            let slice = position as u32;
            match wanted.last_mut() {
                Some(last) if last.end == slice => last.end += 1,
                _ => wanted.push(slice..slice + 1),
            }
            position += 1;
        }
    }
    wanted
}
