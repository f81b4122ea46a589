//! Runs several tiles' fetches at once, and hands their blocks to one consumer.

use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, ready};

use futures::{FutureExt, Stream};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::budget::Budget;
use super::progress::Progress;
use super::source::Batch;
use super::tile::TileRead;
use super::{Block, ReadRequest};
use crate::context::Context;
use crate::{Error, Result, ShuffleHandle};

/// Yields every block that its [`ReadRequest`] names exactly once, or an error; it never ends
/// early. It is also a [`Stream`]. Dropping it stops all fetches and returns their memory.
pub struct Reader {
    context: Arc<Context>,
    shuffle: ShuffleHandle,
    /// `None` once the read has ended, so that its share of memory goes to others.
    budget: Option<Arc<Budget>>,
    /// The tile that the budget knows to be awaited.
    awaited: Option<usize>,
    in_order: bool,
    waiting: VecDeque<WaitingTile>,
    active: VecDeque<ActiveTile>,
    /// The last block was not the last of its attempt and partition, so the first tile goes on.
    in_mid_record: bool,
    failure: Option<Error>,
}

struct WaitingTile {
    group: u32,
    /// Where its part of the request starts. The tiles of all groups share it.
    first_partition: u32,
    progress: Progress,
}

struct ActiveTile {
    number: usize,
    /// How far the consumer has come, which tells whose turn it is without waiting for any block.
    delivered: Progress,
    batch: Option<Batch>,
    batches: mpsc::UnboundedReceiver<Batch>,
    task: AbortOnDropHandle<Result<()>>,
}

impl ActiveTile {
    /// Whether it has another block. It says no once its task has proved that there is none.
    fn poll_has_block(&mut self, cx: &mut task::Context<'_>) -> Poll<Result<bool>> {
        if self.batch.is_none() {
            self.batch = ready!(self.batches.poll_recv(cx));
        }
        match &self.batch {
            Some(_) => Poll::Ready(Ok(true)),
            None => self.task.poll_unpin(cx).map(|ended| {
                ended
                    .map_err(|error| Error::retry(format!("a fetch ended early: {error}")))?
                    .map(|()| false)
            }),
        }
    }

    fn pop(&mut self) -> Option<Block> {
        let block = self.batch.as_mut()?.blocks.pop_front()?;
        self.batch.take_if(|batch| batch.blocks.is_empty());
        if block.is_last() {
            self.delivered.advance(0, true);
        }
        Some(block)
    }
}

impl Reader {
    pub(crate) fn new(
        context: Arc<Context>,
        shuffle: ShuffleHandle,
        request: ReadRequest,
    ) -> Result<Self> {
        request.check(&shuffle)?;
        let in_order = request.in_order;
        let waiting = tiles(&shuffle, request);
        let account = context.memory.open_account();
        let in_turn = if in_order { shuffle.groups() } else { 1 };
        let budget = Budget::new(&context.config, account, waiting.len(), in_turn as usize);
        let mut reader = Self {
            context,
            shuffle,
            budget: Some(budget),
            awaited: None,
            in_order,
            waiting,
            active: VecDeque::new(),
            in_mid_record: false,
            failure: None,
        };
        reader.start_tiles();
        Ok(reader)
    }

    /// The next block, or `None` once all have been delivered. After an error it gives that error
    /// again. Dropping this future loses no block.
    pub async fn next_block(&mut self) -> Result<Option<Block>> {
        std::future::poll_fn(|cx| self.poll_block(cx)).await
    }

    fn poll_block(&mut self, cx: &mut task::Context<'_>) -> Poll<Result<Option<Block>>> {
        if let Some(failure) = &self.failure {
            return Poll::Ready(Err(failure.clone()));
        }
        let choice = self.poll_choice(cx);
        let awaited = self.active.front().filter(|_| choice.is_pending());
        self.set_awaited(awaited.map(|tile| tile.number));
        let block = ready!(choice).map(|()| self.active.front_mut().and_then(ActiveTile::pop));
        match &block {
            Ok(Some(block)) => self.in_mid_record = !block.is_last(),
            Ok(None) => self.budget = None,
            Err(failure) => {
                self.failure = Some(failure.clone());
                self.active.clear();
                self.budget = None;
            }
        }
        Poll::Ready(block)
    }

    /// Brings the tile whose block is due to the front, or leaves no tile active.
    fn poll_choice(&mut self, cx: &mut task::Context<'_>) -> Poll<Result<()>> {
        'choosing: while !self.active.is_empty() {
            if self.in_order && !self.in_mid_record {
                // A tile that has delivered everything comes first, and makes way for another.
                let next = |&at: &usize| self.active[at].delivered.wanted().map(|(next, _)| next);
                let due = (0..self.active.len()).min_by_key(next);
                self.active.swap(0, due.unwrap_or_default());
            }
            let candidates = match self.in_order || self.in_mid_record {
                true => 1,
                false => self.active.len(),
            };
            for at in 0..candidates {
                match self.active[at].poll_has_block(cx)? {
                    Poll::Ready(true) => {
                        self.active.rotate_left(at);
                        return Poll::Ready(Ok(()));
                    }
                    Poll::Ready(false) => {
                        self.active.remove(at);
                        self.start_tiles();
                        continue 'choosing;
                    }
                    Poll::Pending => {}
                }
            }
            return Poll::Pending;
        }
        Poll::Ready(Ok(()))
    }

    fn set_awaited(&mut self, tile: Option<usize>) {
        if std::mem::replace(&mut self.awaited, tile) != tile
            && let Some(budget) = &self.budget
        {
            budget.set_awaited(tile);
        }
    }

    /// In order, tiles wait by stripe, and there is room for one of each group. So all of the
    /// earliest stripe's are active, and the next block is always among them.
    fn start_tiles(&mut self) {
        while let Some(budget) = &self.budget
            && self.active.len() < budget.tiles_at_once()
            && let Some(tile) = self.waiting.pop_front()
        {
            let number = self.waiting.len();
            let range = self.shuffle.ranges().range_of(tile.first_partition);
            let route = self.shuffle.route(tile.group, range);
            let read = TileRead::new(
                self.context.clone(),
                self.shuffle.clone(),
                route,
                tile.progress.clone(),
                budget.for_tile(number),
            );
            let (out, batches) = mpsc::unbounded_channel();
            let (host, _runtime) = (self.context.host.clone(), self.context.runtime.enter());
            let reading = async move { host.guard(read.run(out)).await };
            let task = AbortOnDropHandle::new(self.context.host.spawn_joined(reading));
            self.active.push_back(ActiveTile {
                number,
                delivered: tile.progress,
                batch: None,
                batches,
                task,
            });
        }
    }
}

/// The tiles of which `request` expects anything.
fn tiles(shuffle: &ShuffleHandle, request: ReadRequest) -> VecDeque<WaitingTile> {
    let mut groups = vec![Vec::new(); shuffle.groups() as usize];
    for (row, &attempt) in request.rows.iter().enumerate() {
        groups[shuffle.group_of(attempt.map) as usize].push((attempt, row));
    }
    let mut groups: Vec<(u32, Arc<[_]>)> = (0..)
        .zip(groups)
        .filter(|(_, attempts)| !attempts.is_empty())
        .map(|(group, mut attempts)| {
            attempts.sort_unstable();
            (group, attempts.into())
        })
        .collect();
    let mut tiles = VecDeque::new();
    if groups.is_empty() {
        return tiles;
    }
    let wanted = request.partitions.clone();
    // Reducers that start together begin at different servers.
    let first = wanted.start as usize % groups.len();
    groups.rotate_left(first);
    let ranges = shuffle.ranges();
    let parts: Vec<_> = match request.in_order {
        true => ranges.stripes(wanted).collect(),
        false => ranges.shares(wanted).collect(),
    };
    let request = Arc::new(request);
    for part in parts {
        for (group, attempts) in &groups {
            let progress = Progress::new(request.clone(), attempts.clone(), part.clone(), ranges);
            if progress.wanted().is_some() {
                tiles.push_back(WaitingTile {
                    group: *group,
                    first_partition: part.start,
                    progress,
                });
            }
        }
    }
    tiles
}

/// As a stream it ends after an error, having yielded it.
impl Stream for Reader {
    type Item = Result<Block>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Option<Self::Item>> {
        if self.failure.is_some() {
            return Poll::Ready(None);
        }
        self.poll_block(cx).map(Result::transpose)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("failure", &self.failure)
            .finish_non_exhaustive()
    }
}
