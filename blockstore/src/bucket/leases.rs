//! The apps in the bucket, and how long each is to stay.

use std::io;
use std::time::{Duration, SystemTime};

use faro_proto::{AppId, ShuffleId};
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;

use super::{Bucket, layout};
use crate::format::lease::{BucketLease, MAX_LEASE_BYTES};
use crate::{Error, ErrorKind, Lease};

const CONCURRENCY: usize = 8;

/// For an app whose lease the store was never told.
const DEFAULT_LENGTH: Duration = Duration::from_secs(24 * 60 * 60);

/// Keeps a deadline within what a clock can hold.
const MAX_LENGTH: Duration = Duration::from_secs(u32::MAX as u64);

/// An app that has a lease in the bucket.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BucketApp {
    /// The app.
    pub app: AppId,
    /// How long each renewal lasts.
    pub lease_length: Duration,
    /// When the lease ends. Nothing in this crate acts on it.
    pub deadline: SystemTime,
    /// The shuffles that have a folder, in rising order.
    pub shuffles: Vec<ShuffleId>,
}

impl Bucket {
    /// Every app that has a lease here, by id.
    ///
    /// It also deletes what crashes leave: the objects and folders of an app that has no lease and
    /// no object newer than a day. An app whose lease is damaged or of a newer format is logged,
    /// left out and left alone.
    pub async fn apps(&self) -> Result<Vec<BucketApp>, Error> {
        let listed = self.client.children(self.layout.root()).await;
        let listed = listed.map_err(|error| self.failure("list", &error))?;
        self.purge_probes(listed.objects).await;
        let mut folders = listed.common_prefixes;
        folders.retain(layout::is_app);
        self.husks.expire();
        let found = stream::iter(folders).map(|folder| self.app_in(folder));
        let found: Vec<_> = found
            .buffer_unordered(CONCURRENCY)
            .boxed()
            .try_collect()
            .await?;
        let mut apps: Vec<_> = found.into_iter().flatten().collect();
        apps.sort_by(|a, b| a.app.cmp(&b.app));
        Ok(apps)
    }

    async fn app_in(&self, folder: Path) -> Result<Option<BucketApp>, Error> {
        let listed = self.list_app(&folder).await;
        let (lease_bytes, shuffles) = listed.map_err(|error| self.failure("list", &error))?;
        let Some(lease_bytes) = lease_bytes else {
            self.purge_orphan(&folder, &shuffles).await;
            return Ok(None);
        };
        self.husks.remove(&folder);
        let path = layout::lease(&folder);
        let reading = self.client.get(&path, 0..lease_bytes.min(MAX_LEASE_BYTES));
        let lease = match self.parse(&path, reading, BucketLease::decode).await {
            Err(error) if error.kind() == ErrorKind::Invalid => {
                tracing::warn!(%error, "an app in the bucket is passed over");
                None
            }
            parsed => parsed?,
        };
        let lease = lease.filter(|lease| self.layout.app(&lease.app) == folder);
        Ok(lease.map(|lease| BucketApp {
            app: lease.app,
            lease_length: lease.length,
            deadline: lease.deadline,
            shuffles,
        }))
    }

    /// The size of the lease, if there is one, and the shuffles.
    pub(super) async fn list_app(
        &self,
        folder: &Path,
    ) -> io::Result<(Option<u64>, Vec<ShuffleId>)> {
        let listed = self.client.children(folder).await?;
        let path = layout::lease(folder);
        let lease = listed.objects.iter().find(|object| object.location == path);
        let mut shuffles: Vec<_> = listed
            .common_prefixes
            .iter()
            .filter_map(layout::parse_shuffle)
            .collect();
        shuffles.sort();
        Ok((lease.map(|lease| lease.size), shuffles))
    }

    /// Writes an app's lease, in place of any that it had. The last writer wins.
    pub async fn set_lease(
        &self,
        app: &AppId,
        length: Duration,
        deadline: SystemTime,
    ) -> Result<(), Error> {
        let path = layout::lease(&self.layout.app(app));
        let app = app.clone();
        let lease = BucketLease {
            app,
            length,
            deadline,
        };
        let written = self.client.put(&path, lease.encode().into()).await;
        written.map_err(|error| self.failure("write a lease to", &error))
    }

    /// Comes before every other write for an app. It asks each time, since a purge may have come
    /// between, and objects without a lease are taken for abandoned.
    pub(crate) async fn ensure_lease(
        &self,
        app: &AppId,
        lease: Option<Lease>,
    ) -> Result<(), Error> {
        let found = self
            .client
            .size(&layout::lease(&self.layout.app(app)))
            .await;
        if found
            .map_err(|error| self.failure("read from", &error))?
            .is_some()
        {
            return Ok(());
        }
        let length = lease.map_or(DEFAULT_LENGTH, |lease| lease.length);
        let left = lease.map_or(length, |lease| lease.remaining.max(length));
        let deadline = self.client.host.wall_clock() + left.min(MAX_LENGTH);
        self.set_lease(app, length, deadline).await
    }
}
