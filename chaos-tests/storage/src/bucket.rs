//! An object store in memory whose requests fail or hang on demand.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, future};

use async_trait::async_trait;
use faro_blockstore::Bucket;
use faro_host::Host;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use parking_lot::Mutex;

const LATENCY: Duration = Duration::from_millis(20);

/// What happens to one request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BucketFault {
    /// It fails as throttled, with no effect.
    Fail,
    /// It is never answered.
    Hang,
    /// As a bucket that does not exist answers.
    NotFound,
    /// The request takes effect, and then fails.
    LoseAnswer,
    /// It takes two seconds.
    Slow,
}

type Rule = Box<dyn FnMut(&str, &str) -> Option<BucketFault> + Send>;

/// An object store in memory whose requests take 20 ms, or fail as a rule says. Clones share it.
#[derive(Clone, Default)]
pub struct FaultyBucket {
    /// The content, for access that meets no fault. It dates objects by the real clock.
    pub objects: Arc<InMemory>,
    rule: Arc<Mutex<Option<Rule>>>,
    /// The size of all ranges that have been read.
    pub bytes_read: Arc<Mutex<u64>>,
    /// Each request's verb and path, in order.
    pub log: Arc<Mutex<Vec<(&'static str, String)>>>,
}

impl FaultyBucket {
    /// The place `cluster` in this store, with counts of requests of its own.
    pub fn bucket_on(&self, host: Host) -> Bucket {
        Bucket::new(Arc::new(self.clone()), "cluster", host)
    }

    /// The same on the real host.
    pub fn bucket(&self) -> Bucket {
        self.bucket_on(Host::real())
    }

    /// `rule` gets each request's verb and path.
    pub fn set_rule(&self, rule: impl FnMut(&str, &str) -> Option<BucketFault> + Send + 'static) {
        *self.rule.lock() = Some(Box::new(rule));
    }

    /// Ends all faults.
    pub fn mend(&self) {
        *self.rule.lock() = None;
    }

    /// How many requests had this verb.
    pub fn count(&self, verb: &str) -> usize {
        self.log
            .lock()
            .iter()
            .filter(|(other, _)| *other == verb)
            .count()
    }

    /// Every object's path.
    pub async fn names(&self) -> Vec<String> {
        let names = self
            .objects
            .list(None)
            .map_ok(|object| object.location.to_string());
        names.try_collect().await.unwrap()
    }

    async fn serve<T>(
        &self,
        verb: &'static str,
        path: &Path,
        request: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        self.log.lock().push((verb, path.to_string()));
        let fault = self
            .rule
            .lock()
            .as_mut()
            .and_then(|rule| rule(verb, path.as_ref()));
        tokio::time::sleep(LATENCY).await;
        let source = "503 Slow Down\nplease".into();
        match fault {
            None => return request.await,
            Some(BucketFault::Slow) => {
                tokio::time::sleep(100 * LATENCY).await;
                return request.await;
            }
            Some(BucketFault::Hang) => future::pending().await,
            Some(BucketFault::NotFound) => {
                let path = path.to_string();
                return Err(Error::NotFound { path, source });
            }
            Some(BucketFault::LoseAnswer) => drop(request.await),
            Some(BucketFault::Fail) => {}
        }
        Err(Error::Generic {
            store: "flaky",
            source,
        })
    }
}

#[async_trait]
impl ObjectStore for FaultyBucket {
    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        assert!(payload.content_length() <= 32 << 20);
        self.serve("put", path, self.objects.put_opts(path, payload, options))
            .await
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        panic!("no listing would find what a crash left of a multipart upload")
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let answer = self
            .serve("get", path, self.objects.get_opts(path, options))
            .await?;
        *self.bytes_read.lock() += answer.range.end - answer.range.start;
        Ok(answer)
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let this = self.clone();
        let deleting = paths.and_then(move |path| {
            let this = this.clone();
            async move {
                let deleting = object_store::ObjectStoreExt::delete(&*this.objects, &path);
                this.serve("delete", &path, deleting).await?;
                Ok(path)
            }
        });
        deleting.boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let (this, prefix) = (self.clone(), prefix.cloned().unwrap_or_default());
        let listing = async move {
            let listing = async { Ok(this.objects.list(Some(&prefix))) };
            this.serve("list", &prefix, listing).await
        };
        stream::once(listing).try_flatten().boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        let path = prefix.cloned().unwrap_or_default();
        self.serve("list", &path, self.objects.list_with_delimiter(prefix))
            .await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.serve("copy", to, self.objects.copy_opts(from, to, options))
            .await
    }
}

impl fmt::Display for FaultyBucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("flaky:/")
    }
}

impl fmt::Debug for FaultyBucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
