//! Object storage, which any number of servers share. `docs/storage.md` draws its layout.

mod check;
mod client;
mod connect;
mod contents;
mod errors;
mod folders;
mod layout;
mod leases;
mod purge;
mod region;
mod upload;
mod volume;

use std::fmt;
use std::sync::Arc;

pub(crate) use client::{Client, Traffic};
use connect::Connection;
pub(crate) use contents::SegmentObjects;
use faro_host::Host;
use folders::{Folders, Husks};
use layout::Layout;
pub(crate) use layout::PART_BYTES;
pub use leases::BucketApp;
use object_store::ObjectStore;
use object_store::path::Path;
pub(crate) use volume::BucketVolume;

use crate::Error;

/// A place in an object store. Clones share its connections and its counts of requests.
///
/// Nothing outside the folder `faro` in that place is ever touched, nor any object in it whose
/// name is not of Faro's making. Every request has a deadline.
#[derive(Clone)]
pub struct Bucket {
    client: Arc<Client>,
    layout: Layout,
    folders: Arc<Folders>,
    husks: Arc<Husks>,
}

impl Bucket {
    /// Takes `s3://BUCKET/PREFIX`, `gs://BUCKET/PREFIX`, `az://CONTAINER/PREFIX` or `file:///DIR`.
    ///
    /// Credentials and endpoints come from each provider's usual environment variables. No
    /// request is made: see [`check`](Self::check). If the process has no default provider of
    /// cryptography for rustls yet, `ring` becomes it.
    pub fn open(url: &str) -> Result<Self, Error> {
        let (connection, name, prefix) = connect::connect(url)?;
        Ok(Self::named(connection, name, prefix, Host::real()))
    }

    /// For tests and the simulator. It is hidden since `object_store`'s types are no part of the promised interface.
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
        errors::is_contained()
    }

    fn named(connection: Connection, name: String, prefix: Path, host: Host) -> Self {
        Self {
            client: Arc::new(Client::new(
                connection.endpoint,
                connection.region,
                name,
                host,
            )),
            layout: Layout::new(prefix),
            folders: Arc::new(connection.folders),
            husks: Arc::default(),
        }
    }

    pub(crate) fn traffic(&self) -> Traffic {
        self.client.traffic()
    }

    /// `action` is followed by the bucket's name.
    fn failure(&self, action: &str, cause: &std::io::Error) -> Error {
        Error::io(format_args!("{action} {self}"), cause)
    }
}

/// The URL of the folder that Faro uses.
impl fmt::Display for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.client.url(self.layout.root()))
    }
}

impl fmt::Debug for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Bucket({self})")
    }
}
