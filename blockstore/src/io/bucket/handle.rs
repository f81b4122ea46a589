//! The bucket's public face: opening it, and the apps in it with their leases.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use faro_host::Host;
use faro_proto::{AppId, ShuffleId, TileId};
use object_store::ObjectStore;
use object_store::path::Path;

use super::client::{Client, Traffic};
use super::connect::{Connection, connect};
use super::contents::{Contents, list_app, list_shuffle, read_decoded};
use super::errors::is_contained;
use super::folders::Folders;
use super::purge::Purger;
use super::tile_folder::TileFolder;
use super::{check, layout};
use crate::error::{Error, ErrorKind, Result};
use crate::format::{BucketLease, Lease, MAX_LEASE_BYTES};
use crate::io::concurrency::try_join_bounded;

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

/// A place in an object store. Clones share its connections and its counts of requests.
///
/// Nothing outside the folder `faro` in that place is ever touched, nor any object in it whose
/// name is not of Faro's making. Every request has a deadline.
#[derive(Clone)]
pub struct Bucket {
    client: Arc<Client>,
    purger: Arc<Purger>,
}

impl Bucket {
    /// Takes `s3://BUCKET/PREFIX`, `gs://BUCKET/PREFIX`, `az://CONTAINER/PREFIX` or `file:///DIR`.
    ///
    /// Credentials and endpoints come from each provider's usual environment variables. No
    /// request is made: see [`check`](Self::check). If the process has no default provider of
    /// cryptography for rustls yet, `ring` becomes it.
    pub fn open(url: &str) -> Result<Self, Error> {
        let (connection, name, prefix) = connect(url)?;
        Ok(Self::named(connection, name, prefix, Host::real()))
    }

    /// For tests and the simulator. It is hidden since `object_store`'s types are no part of the
    /// promised interface.
    #[doc(hidden)]
    pub fn new(store: Arc<dyn ObjectStore>, prefix: &str, host: Host) -> Self {
        let name = store.to_string();
        Self::named(
            Connection::to(store, Folders::Implied),
            name,
            prefix.into(),
            host,
        )
    }

    /// For a panic hook: whether this thread is in a request that turns a panic into its error.
    #[doc(hidden)]
    pub fn expects_panic() -> bool {
        is_contained()
    }

    fn named(connection: Connection, name: String, prefix: Path, host: Host) -> Self {
        let Connection {
            endpoint,
            region,
            folders,
        } = connection;
        let is_local = matches!(folders, Folders::Local(_));
        let client = Client::new(endpoint, region, name, prefix, is_local, host);
        let client = Arc::new(client);
        let purger = Arc::new(Purger::new(client.clone(), folders));
        Self { client, purger }
    }

    /// Writes, lists, reads and deletes one small object. It also deletes those that interrupted
    /// checks left over a day ago.
    ///
    /// Refused or expired credentials, a wrong region and a missing bucket are
    /// [`Invalid`](crate::ErrorKind::Invalid). Any other failure may pass, and is
    /// [`Io`](crate::ErrorKind::Io).
    pub async fn check(&self) -> Result<(), Error> {
        let others = check::check(&self.client).await?;
        self.purger.purge_probes(others).await;
        Ok(())
    }

    /// Every app that has a lease here, by id.
    ///
    /// It also deletes what crashes leave: the objects and folders of an app that has no lease and
    /// no object newer than a day. An app whose lease is damaged or of a newer format is logged,
    /// left out and left alone.
    pub async fn apps(&self) -> Result<Vec<BucketApp>, Error> {
        let listed = self.client.children(&self.client.layout.root).await;
        let listed = listed.map_err(|error| self.client.failure("list", &error))?;
        self.purger.purge_probes(listed.objects).await;
        self.purger.expire_leftovers();
        let mut folders = listed.common_prefixes;
        folders.retain(layout::is_app);
        let found = folders.into_iter().map(|folder| self.app_in(folder));
        let found = try_join_bounded(found, CONCURRENCY).await?;
        let mut apps: Vec<_> = found.into_iter().flatten().collect();
        apps.sort_by(|a, b| a.app.cmp(&b.app));
        Ok(apps)
    }

    async fn app_in(&self, folder: Path) -> Result<Option<BucketApp>, Error> {
        let listed = list_app(&self.client, &folder).await;
        let (lease_bytes, shuffles) =
            listed.map_err(|error| self.client.failure("list", &error))?;
        let Some(lease_bytes) = lease_bytes else {
            self.purger.purge_orphan(&folder, &shuffles).await;
            return Ok(None);
        };
        self.purger.note_lease(&folder);
        let path = layout::lease(&folder);
        let reading = self.client.get(&path, 0..lease_bytes.min(MAX_LEASE_BYTES));
        let lease = match read_decoded(&self.client, &path, reading, BucketLease::decode).await {
            Err(error) if error.kind() == ErrorKind::Invalid => {
                tracing::warn!(%error, "an app in the bucket is passed over");
                None
            }
            parsed => parsed?,
        };
        let lease = lease.filter(|lease| self.client.layout.app(&lease.app) == folder);
        Ok(lease.map(|lease| BucketApp {
            app: lease.app,
            lease_length: lease.length,
            deadline: lease.deadline,
            shuffles,
        }))
    }

    /// Writes an app's lease, in place of any that it had. The last writer wins.
    pub async fn set_lease(
        &self,
        app: &AppId,
        length: Duration,
        deadline: SystemTime,
    ) -> Result<(), Error> {
        let path = layout::lease(&self.client.layout.app(app));
        let app = app.clone();
        let lease = BucketLease {
            app,
            length,
            deadline,
        };
        let written = self.client.put(&path, lease.encode().into()).await;
        written.map_err(|error| self.client.failure("write a lease to", &error))
    }

    /// Writes the app's lease if it has none. This comes before every other write for an app,
    /// since objects without a lease are taken for abandoned. It asks the bucket each time,
    /// because a purge may have deleted the lease since the last write.
    pub(crate) async fn ensure_lease(
        &self,
        app: &AppId,
        lease: Option<Lease>,
    ) -> Result<(), Error> {
        let client = &self.client;
        let found = client.size(&layout::lease(&client.layout.app(app))).await;
        let found = found.map_err(|error| client.failure("read from", &error))?;
        if found.is_some() {
            return Ok(());
        }
        let length = lease.map_or(DEFAULT_LENGTH, |lease| lease.length);
        let left = lease.map_or(length, |lease| lease.remaining.max(length));
        let deadline = client.host.wall_clock() + left.min(MAX_LENGTH);
        self.set_lease(app, length, deadline).await
    }

    /// Deletes a shuffle's segments and tombstones that are wholly at or below `mark`, and its
    /// uploads that were left unfinished over a day ago.
    ///
    /// A tombstone stays for as long as a segment that stays may hold its attempt.
    pub async fn purge_shuffle(
        &self,
        app: &AppId,
        shuffle: ShuffleId,
        mark: u64,
    ) -> Result<(), Error> {
        self.purger.purge_shuffle(app, shuffle, mark).await
    }

    /// Deletes all of an app's objects. The lease goes last, so after a failure the app is still
    /// among [`apps`](Self::apps).
    pub async fn purge_app(&self, app: &AppId) -> Result<(), Error> {
        self.purger.purge_app(app).await
    }

    pub(crate) async fn contents(&self, app: &AppId, shuffle: ShuffleId) -> Result<Contents> {
        let listed = list_shuffle(&self.client, &self.client.layout.app(app), shuffle).await;
        listed.map_err(|error| self.client.failure("list", &error))
    }

    pub(crate) fn folder(&self, tile: &TileId) -> Arc<TileFolder> {
        TileFolder::new(self.client.clone(), tile)
    }

    pub(crate) fn traffic(&self) -> Traffic {
        self.client.traffic()
    }
}

/// The URL of the folder that Faro uses.
impl fmt::Display for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.client, f)
    }
}

impl fmt::Debug for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Bucket({self})")
    }
}
