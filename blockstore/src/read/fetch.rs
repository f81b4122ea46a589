//! Carries out a plan: reads its spans, gathers its small stretches and pins its large ones.

use std::ops::Range;

use bytes::Bytes;
use faro_proto::BlockKey;
use futures::future::try_join_all;

use super::buffer::{Need, ReadBuffer};
use super::order::{Query, Sources};
use super::plan::{Plan, Stretch};
use super::touch::{TOUCH_BATCH, touch};
use crate::Page;
use crate::engine::Core;
use crate::error::Result;
use crate::format::header::HEADER_BYTES;
use crate::memory::{Buffer, Frozen};

pub struct Fetched {
    pub page: Page,
    /// Where the next page starts.
    pub next: Option<BlockKey>,
    pub memory_bytes: u64,
    pub disk_bytes: u64,
}

impl Core {
    /// Reads one page, waiting for its buffer with the sources held.
    pub async fn fetch(
        &self,
        sources: &Sources,
        query: Query<'_>,
        max_bytes: usize,
    ) -> Result<Fetched> {
        let plan = Plan::new(sources, query, max_bytes, self.shares.read_bytes()).await?;
        let buffer = self.read_buffer(Need::of(&plan, sources)).await?;
        self.carry_out(plan, sources, buffer).await
    }

    /// `buffer` is of the size that the plan asks for.
    pub(super) async fn carry_out(
        &self,
        plan: Plan,
        sources: &Sources,
        buffer: ReadBuffer,
    ) -> Result<Fetched> {
        let (mut buffer, mut charges) = buffer.into_parts(&plan, sources);
        let window_bytes = self.caches.window_bytes(sources.segments.len());
        let reads = plan.spans.iter().enumerate().map(|(position, span)| {
            let is_last = plan.last_spans[span.segment] == Some(position);
            let window_bytes = if is_last { window_bytes } else { 0 };
            let target = buffer.split_to(span.file.len());
            sources.segments[span.segment].read(
                span.file.start as u64,
                target,
                &self.budget,
                window_bytes,
                charges[position].take(),
            )
        });
        let spans = try_join_all(reads).await?;
        let spans: Vec<_> = spans.into_iter().map(Buffer::freeze).collect();
        let data = assemble(&plan.stretches, buffer, |stretch| match stretch.span {
            Some(span) => {
                let start =
                    HEADER_BYTES + stretch.data.start as usize - plan.spans[span].file.start;
                (&spans[span], start..start + stretch.data.len())
            }
            None => {
                let slice = &sources.memory[stretch.source];
                (&slice.pages, slice.locate(stretch.data.clone()))
            }
        });
        let bytes_from = |disk| {
            let stretches = plan
                .stretches
                .iter()
                .filter(|stretch| stretch.span.is_some() == disk);
            stretches.map(|stretch| stretch.data.len() as u64).sum()
        };
        Ok(Fetched {
            memory_bytes: bytes_from(false),
            disk_bytes: bytes_from(true),
            next: plan.next,
            page: Page {
                blocks: plan.blocks,
                fingerprints: plan.fingerprints,
                data,
                more: plan.next.is_some(),
            },
        })
    }
}

fn assemble<'a>(
    stretches: &[Stretch],
    mut gathered: Buffer,
    locate: impl Fn(&Stretch) -> (&'a Frozen, Range<usize>),
) -> Vec<Bytes> {
    let (mut pieces, mut chunks) = (Vec::new(), Vec::<&[u8]>::new());
    for group in stretches.chunk_by(|a, b| a.is_gathered() && b.is_gathered()) {
        if !group[0].is_gathered() {
            let (pages, range) = locate(&group[0]);
            pieces.extend(pages.pin(range));
            continue;
        }
        let mut filled = 0;
        for batch in group.chunks(TOUCH_BATCH) {
            for (pages, range) in batch.iter().map(&locate) {
                chunks.extend(pages.chunks(range));
            }
            let ends = chunks.iter().map(|chunk| chunk[0] ^ chunk[chunk.len() - 1]);
            touch(ends);
            for chunk in chunks.drain(..) {
                filled += gathered.write(filled, chunk);
            }
        }
        pieces.extend(gathered.split_to(filled).freeze().pin(0..filled));
    }
    pieces
}
