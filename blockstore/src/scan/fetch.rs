//! Carries out a plan: reads its spans, gathers its small stretches and pins its large ones.

use std::ops::Range;

use bytes::Bytes;
use faro_proto::BlockKey;
use faro_proto::limits::MAX_BODY_BYTES;
use futures::FutureExt;
use futures::future::try_join_all;

use super::buffer::{Need, ReadBuffer, ReadBuffers};
use super::order::{Inputs, Query};
use super::plan::{ReadPlan, Span, Stretch};
use super::request::Page;
use super::touch::{TOUCH_BATCH, touch};
use crate::error::Result;
use crate::format::HEADER_BYTES;
use crate::memory::{Buffer, Frozen};

pub struct Fetched {
    pub page: Page,
    /// Where the next page starts.
    pub next: Option<BlockKey>,
    pub memory_bytes: u64,
    pub disk_bytes: u64,
}

/// Reads one page. Unlike a client's read, it keeps its inputs while it waits for a buffer.
pub async fn fetch_page(
    buffers: &ReadBuffers,
    inputs: &Inputs,
    query: Query<'_>,
) -> Result<Fetched> {
    let plan = ReadPlan::new(inputs, query, MAX_BODY_BYTES, buffers.max_bytes).await?;
    let buffer = buffers.take(Need::of(&plan, inputs)).await?;
    carry_out(plan, inputs, buffer).await
}

/// Reads the page that `plan` describes. `buffer` is of the size that the plan needs.
pub async fn carry_out(plan: ReadPlan, inputs: &Inputs, buffer: ReadBuffer) -> Result<Fetched> {
    let (mut buffer, charges) = buffer.into_parts(&plan, inputs);
    let targets = plan
        .spans
        .iter()
        .map(|span| buffer.split_to(span.file.len()));
    let mut spans: Vec<_> = targets.collect();
    let mut reads = Vec::new();
    for (position, (target, charge)) in spans.iter_mut().zip(charges).enumerate() {
        let Span {
            segment, wanted, ..
        } = &plan.spans[position];
        // Only a segment's last span is worth reading ahead of.
        let is_last = plan.last_spans[*segment] == Some(position);
        let (segment, among) = (
            &inputs.segments[*segment],
            is_last.then_some(inputs.segments.len()),
        );
        // Most small spans are at hand, and joining their futures would cost more than the copies.
        let at_hand = segment
            .read_windows(wanted.clone(), target, among)
            .now_or_never();
        if at_hand.transpose()? != Some(true) {
            reads.push(segment.read(wanted.clone(), target, among, charge));
        }
    }
    try_join_all(reads).await?;
    let spans: Vec<_> = spans.into_iter().map(Buffer::freeze).collect();
    let data = assemble(&plan.stretches, buffer, |stretch| match stretch.span {
        Some(span) => {
            let start = HEADER_BYTES + stretch.data.start as usize - plan.spans[span].file.start;
            (&spans[span], start..start + stretch.data.len())
        }
        None => {
            let slice = &inputs.memory[stretch.input];
            (&slice.pages, slice.locate(stretch.data.clone()))
        }
    });
    let bytes_from = |disk| {
        let stretches = plan.stretches.iter();
        let stretches = stretches.filter(|stretch| stretch.span.is_some() == disk);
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
