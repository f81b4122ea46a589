//! Requests to the object store: each is counted, has a deadline, and fails in one line.

use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use faro_host::Host;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    GetOptions, GetRange, GetResultPayload, ListResult, ObjectMeta, ObjectStore, ObjectStoreExt,
    PutPayload,
};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::errors::{contain, convert, is_absent};
use super::layout::Layout;
use super::region::{Endpoint, RegionFinder};
use crate::error::Error;
use crate::io::threads::{BUCKET_READS, BUCKET_WRITES, ThreadLimit, blocking};
use crate::io::volume::{Backing, IoBuffer};

/// The deadline of a request, including its retries and its wait for a turn.
const DEADLINE: Duration = Duration::from_secs(90);

/// The most requests under way, which bounds connections. Reads and writes each have this many, so
/// that neither starves the other.
const MAX_REQUESTS: usize = 64;

/// The most keys that S3 lists, or deletes, in one request.
const PAGE_OBJECTS: usize = 1000;

/// The most objects in one listing, which is enough for a shuffle of 100 TiB.
const MAX_LISTED_OBJECTS: usize = 1 << 22;

type Store = Arc<dyn ObjectStore>;

pub struct Client {
    pub host: Host,
    pub layout: Layout,
    /// It is replaced once the bucket's region has been discovered.
    endpoint: Mutex<Endpoint>,
    region: Option<RegionFinder>,
    name: String,
    reads: Channel,
    writes: Channel,
}

struct Channel {
    turns: Semaphore,
    /// Present for a `file://` bucket, whose requests take blocking threads.
    threads: Option<ThreadLimit>,
    tally: Mutex<Tally>,
}

#[derive(Default, Clone)]
struct Tally {
    requests: u64,
    bytes: u64,
    error: Option<String>,
}

#[derive(Default)]
pub struct Traffic {
    pub reads: u64,
    pub writes: u64,
    pub written_bytes: u64,
    pub error: Option<String>,
}

impl Channel {
    fn new(threads: Option<usize>) -> Self {
        Self {
            threads: threads.map(ThreadLimit::new),
            turns: Semaphore::new(MAX_REQUESTS),
            tally: Mutex::default(),
        }
    }

    /// Dropping a request on files does not free its threads. So such a request runs as a task,
    /// which counts against the limit until it has ended.
    async fn within_limit<T: Send + 'static>(
        &self,
        host: &Host,
        request: impl Future<Output = io::Result<T>> + Send + 'static,
    ) -> io::Result<T> {
        let Some(threads) = &self.threads else {
            return request.await;
        };
        let turn = threads.turn().await?;
        let running = async move {
            let _turn = turn;
            contain(request).await
        };
        host.spawn_joined(running).await?
    }

    async fn run<T>(&self, request: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        let in_turn = async {
            let _turn = self.turns.acquire().await.map_err(io::Error::other)?;
            contain(request).await
        };
        let outcome = tokio::time::timeout(DEADLINE, in_turn).await;
        self.tally.lock().requests += 1;
        outcome.unwrap_or_else(|_| {
            let message = "the object store does not answer";
            Err(io::Error::new(io::ErrorKind::TimedOut, message))
        })
    }
}

impl Client {
    pub fn new(
        endpoint: Endpoint,
        region: Option<RegionFinder>,
        name: String,
        prefix: Path,
        is_local: bool,
        host: Host,
    ) -> Self {
        Self {
            host,
            layout: Layout::new(prefix),
            endpoint: Mutex::new(endpoint),
            region,
            name,
            reads: Channel::new(is_local.then_some(BUCKET_READS)),
            writes: Channel::new(is_local.then_some(BUCKET_WRITES)),
        }
    }

    pub fn url(&self, path: &Path) -> String {
        format!("{}/{path}", self.name)
    }

    /// The error for a request that failed. `action` completes "cannot ... the bucket".
    pub fn failure(&self, action: &str, cause: &io::Error) -> Error {
        Error::io(format_args!("{action} {self}"), cause)
    }

    pub fn traffic(&self) -> Traffic {
        let [reads, writes] = [&self.reads, &self.writes].map(|side| side.tally.lock().clone());
        Traffic {
            reads: reads.requests,
            writes: writes.requests,
            written_bytes: writes.bytes,
            error: writes.error.or(reads.error),
        }
    }

    fn store(&self) -> Store {
        self.endpoint.lock().store.clone()
    }

    /// Runs `request`, and corrects the region if that is why it is rejected.
    async fn steer<T>(&self, request: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        let used = self.endpoint.lock().clone();
        let outcome = request.await;
        let is_rejected = |error: &io::Error| error.kind() == io::ErrorKind::InvalidInput;
        if let Some(region) = &self.region
            && outcome.as_ref().is_err_and(is_rejected)
            && let Some(right) = region.correct(&used).await?
        {
            *self.endpoint.lock() = right;
            let message = "the request went to the wrong region";
            return Err(io::Error::new(io::ErrorKind::Interrupted, message));
        }
        outcome
    }

    /// Runs `request`, and notes what its outcome says of the store's health.
    async fn request<T: Send + 'static, F: Future<Output = io::Result<T>> + Send + 'static>(
        &self,
        channel: &Channel,
        request: impl FnOnce(Store) -> F,
    ) -> io::Result<T> {
        // The request is made only in its turn, since the region may be corrected until then.
        let request = async {
            channel
                .within_limit(&self.host, request(self.store()))
                .await
        };
        let outcome = channel.run(self.steer(Box::pin(request))).await;
        match &outcome {
            // A write that works clears both sides' errors. A read that works says nothing about
            // writes.
            Ok(_) => [channel, &self.reads]
                .iter()
                .for_each(|side| side.tally.lock().error = None),
            Err(error) if is_absent(error) && std::ptr::eq(channel, &self.reads) => {}
            Err(error) => channel.tally.lock().error = Some(error.to_string()),
        }
        outcome
    }

    pub async fn put(&self, path: &Path, payload: PutPayload) -> io::Result<()> {
        let (bytes, path) = (payload.content_length() as u64, path.clone());
        let putting =
            |store: Store| async move { store.put(&path, payload).await.map_err(convert) };
        self.request(&self.writes, putting).await?;
        self.writes.tally.lock().bytes += bytes;
        Ok(())
    }

    /// Deletes in no particular order. An object that is gone already is no error.
    pub async fn delete(&self, paths: Vec<Path>) -> io::Result<()> {
        for page in paths.chunks(PAGE_OBJECTS).map(<[Path]>::to_vec) {
            let deleting = |store| async move {
                let mut outcomes = delete_page(store, page);
                while let Some(outcome) = outcomes.next().await {
                    match outcome.map_err(convert) {
                        Err(error) if !is_absent(&error) => return Err(error),
                        _ => {}
                    }
                }
                Ok(())
            };
            self.request(&self.writes, deleting).await?;
        }
        Ok(())
    }

    /// Deletes what it can. The failures are expected, and say nothing of the store's health.
    pub async fn try_to_delete(&self, paths: Vec<Path>) {
        for page in paths.chunks(PAGE_OBJECTS).map(<[Path]>::to_vec) {
            let outcomes = delete_page(self.store(), page);
            self.writes.run(outcomes.count().map(Ok)).await.ok();
        }
    }

    /// Like [`Self::try_to_delete`], for deletions under a `file://` URL that `object_store` cannot
    /// make.
    pub async fn try_locally(&self, deleting: impl FnOnce() -> io::Result<()> + Send + 'static) {
        let deleting = self.writes.within_limit(&self.host, blocking(deleting));
        self.writes.run(deleting).await.ok();
    }

    /// The object's size, if it exists.
    pub async fn size(&self, path: &Path) -> io::Result<Option<u64>> {
        let path = path.clone();
        let asking = |store: Store| async move { store.head(&path).await.map_err(convert) };
        match self.request(&self.reads, asking).await {
            Ok(about) => Ok(Some(about.size)),
            Err(error) if is_absent(&error) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Reads a range that is known to be within its object.
    pub async fn get(&self, path: &Path, range: Range<u64>) -> io::Result<Vec<u8>> {
        let bytes = (range.end - range.start) as usize;
        if bytes == 0 {
            return Ok(Vec::new());
        }
        let buffer = IoBuffer::new(Backing::zeroed(bytes));
        self.read(path, range, buffer).await?.backing.into_heap()
    }

    /// Like [`Self::get`], but into the front of `buffer`, with no copy on the heap.
    pub async fn read(
        &self,
        path: &Path,
        range: Range<u64>,
        mut buffer: IoBuffer,
    ) -> io::Result<IoBuffer> {
        let path = path.clone();
        let reading = |store: Store| async move {
            let options = GetOptions {
                range: Some(GetRange::Bounded(range.clone())),
                ..GetOptions::default()
            };
            let answer = store.get_opts(&path, options).await;
            let answer = answer.map_err(convert)?;
            if answer.range != range {
                let message = format!("the object has only {} bytes", answer.meta.size);
                return Err(io::Error::new(io::ErrorKind::UnexpectedEof, message));
            }
            match answer.payload {
                GetResultPayload::File(file, _) => {
                    let reading = move || {
                        let mut offset = range.start;
                        for chunk in front(&mut buffer, &range) {
                            file.read_exact_at(chunk, offset)?;
                            offset += chunk.len() as u64;
                        }
                        Ok(buffer)
                    };
                    blocking(reading).await
                }
                GetResultPayload::Stream(mut body) => {
                    let mut piece = bytes::Bytes::new();
                    for mut chunk in front(&mut buffer, &range) {
                        while !chunk.is_empty() {
                            if piece.is_empty() {
                                let next = body.try_next().await.map_err(convert)?;
                                piece = next
                                    .ok_or_else(|| io::Error::other("the answer is cut short"))?;
                            }
                            let (filled, rest) = chunk.split_at_mut(chunk.len().min(piece.len()));
                            filled.copy_from_slice(&piece.split_to(filled.len()));
                            chunk = rest;
                        }
                    }
                    // Seeing the end lets the connection be used again.
                    body.next().await;
                    Ok(buffer)
                }
            }
        };
        self.request(&self.reads, reading).await
    }

    /// Every object under `folder`, at any depth.
    pub async fn list(&self, folder: &Path) -> io::Result<Vec<ObjectMeta>> {
        let mut objects = self.store().list(Some(folder));
        let mut listed = Vec::new();
        while listed.len() < MAX_LISTED_OBJECTS {
            let next_page = |_| async move {
                let page = objects.by_ref().take(PAGE_OBJECTS).map_err(convert);
                Ok((page.try_collect().await?, objects))
            };
            let page: Vec<_>;
            (page, objects) = self.request(&self.reads, next_page).await?;
            let is_last = page.len() < PAGE_OBJECTS;
            listed.extend(page);
            if is_last {
                return Ok(listed);
            }
        }
        Err(io::Error::other(format!("{folder} has too many objects")))
    }

    /// The objects and folders right under `folder`.
    pub async fn children(&self, folder: &Path) -> io::Result<ListResult> {
        let folder = folder.clone();
        let listing = |store: Store| async move {
            let listed = store.list_with_delimiter(Some(&folder)).await;
            listed.map_err(convert)
        };
        self.request(&self.reads, listing).await
    }
}

/// The URL of the folder that Faro uses.
impl fmt::Display for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.url(&self.layout.root))
    }
}

fn delete_page(store: Store, page: Vec<Path>) -> BoxStream<'static, object_store::Result<Path>> {
    let paths = stream::iter(page).map(Ok).boxed();
    store.delete_stream(paths)
}

/// As much of `buffer` as `range` is long.
fn front<'a>(buffer: &'a mut IoBuffer, range: &Range<u64>) -> Vec<&'a mut [u8]> {
    let mut left = (range.end - range.start) as usize;
    let chunks = buffer.chunks_mut().into_iter().map(|chunk| {
        let bytes = chunk.len().min(left);
        left -= bytes;
        &mut chunk[..bytes]
    });
    chunks.collect()
}
