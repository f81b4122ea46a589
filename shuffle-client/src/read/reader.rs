//! Runs several tiles' fetches at once, and hands their blocks to one consumer.

use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::{FutureExt, Stream};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::progress::Progress;
use super::source::Batch;
use super::tile::TileRead;
use super::window::{USEFUL_SHARE_BYTES, Window};
use super::{Block, ReadRequest};
use crate::cluster::Cluster;
use crate::memory::Account;
use crate::{Error, Result, ShuffleHandle};

/// Yields every block that its [`ReadRequest`] names exactly once, or an error; it never ends
/// early. It is also a [`Stream`]. Dropping it stops all fetches and returns their memory.
pub struct Reader {
    cluster: Arc<Cluster>,
    shuffle: ShuffleHandle,
    /// `None` once the read has ended, so that its share of memory goes to others.
    account: Option<Arc<Account>>,
    in_order: bool,
    tiles_at_once: usize,
    share_bytes: usize,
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
    batch: Option<Batch>,
    batches: mpsc::UnboundedReceiver<Batch>,
    task: AbortOnDropHandle<Result<()>>,
}

impl ActiveTile {
    /// The tile's next block, or `None` once its task has proved that there is no other.
    fn poll_peek(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<&Block>>> {
        if self.batch.is_none() {
            self.batch = ready!(self.batches.poll_recv(cx));
        }
        match &self.batch {
            Some(batch) => Poll::Ready(Ok(batch.blocks.front())),
            None => self.task.poll_unpin(cx).map(|ended| {
                ended
                    .map_err(|error| Error::retry(format!("a fetch ended early: {error}")))?
                    .map(|()| None)
            }),
        }
    }

    fn pop(&mut self) -> Option<Block> {
        let block = self.batch.as_mut()?.blocks.pop_front();
        self.batch.take_if(|batch| batch.blocks.is_empty());
        block
    }
}

impl Reader {
    pub(crate) fn new(
        cluster: Arc<Cluster>,
        shuffle: ShuffleHandle,
        request: ReadRequest,
    ) -> Result<Self> {
        request.check(&shuffle)?;
        let in_order = request.in_order;
        let waiting = tiles(&shuffle, request);
        let account = cluster.memory.open_account();
        let bound = cluster.config.max_bytes_in_flight.min(account.share());
        let tiles_at_once = match in_order {
            true => shuffle.groups() as usize,
            false => (bound / USEFUL_SHARE_BYTES).min(cluster.config.max_requests_in_flight),
        };
        let tiles_at_once = tiles_at_once.min(waiting.len()).max(1);
        let mut reader = Self {
            share_bytes: bound / tiles_at_once,
            cluster,
            shuffle,
            account: Some(account),
            in_order,
            tiles_at_once,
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

    fn poll_block(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Block>>> {
        if let Some(failure) = &self.failure {
            return Poll::Ready(Err(failure.clone()));
        }
        let block = ready!(self.poll_choice(cx))
            .map(|()| self.active.front_mut().and_then(ActiveTile::pop));
        match &block {
            Ok(Some(block)) => self.in_mid_record = !block.is_last(),
            Ok(None) => self.account = None,
            Err(failure) => {
                self.failure = Some(failure.clone());
                self.active.clear();
                self.account = None;
            }
        }
        Poll::Ready(block)
    }

    /// Brings the tile whose block is due to the front, or leaves no tile active.
    fn poll_choice(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        let (mut at, mut lowest, mut pending) = (0, None, false);
        while let Some(tile) = self.active.get_mut(at) {
            match tile.poll_peek(cx)? {
                Poll::Ready(None) => {
                    self.active.remove(at);
                    self.start_tiles();
                    continue;
                }
                Poll::Ready(Some(block)) => {
                    let place = ((block.partition, block.attempt), at);
                    lowest = Some(lowest.map_or(place, |lowest| place.min(lowest)));
                    if self.in_mid_record || !self.in_order {
                        break;
                    }
                }
                Poll::Pending if self.in_mid_record || self.in_order => return Poll::Pending,
                Poll::Pending => pending = true,
            }
            at += 1;
        }
        match lowest {
            Some((_, at)) => self.active.rotate_left(at),
            None if pending => return Poll::Pending,
            None => {}
        }
        Poll::Ready(Ok(()))
    }

    fn start_tiles(&mut self) {
        // In order, a stripe's tiles must all be active together, and before the next stripe's.
        let stripe = self.waiting.front().map(|tile| tile.first_partition);
        let Some(account) = self
            .account
            .as_ref()
            .filter(|_| !self.in_order || self.active.is_empty())
        else {
            return;
        };
        while self.active.len() < self.tiles_at_once
            && let Some(tile) = self
                .waiting
                .pop_front_if(|tile| !self.in_order || Some(tile.first_partition) == stripe)
        {
            let range = self.shuffle.ranges().range_of(tile.first_partition);
            let route = self.shuffle.route(tile.group, range);
            let window = Window::new(self.share_bytes, account.clone());
            let read = TileRead::new(
                self.cluster.clone(),
                self.shuffle.clone(),
                route,
                tile.progress,
                window,
            );
            let (out, batches) = mpsc::unbounded_channel();
            let tasks = self.cluster.tasks.clone();
            let reading = async move { tasks.guard(read.run(out)).await };
            let task = AbortOnDropHandle::new(self.cluster.runtime.spawn(reading));
            self.active.push_back(ActiveTile {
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

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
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
