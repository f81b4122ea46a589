//! Writes and reads shuffles on a Faro cluster.
//!
//! An engine's driver opens an [`App`] and creates a shuffle. Its [`ShuffleHandle`] goes to every
//! task. A map task fills a [`Writer`] and returns a [`MapOutput`]. The engine picks one output
//! for each map and names those in a [`ReadRequest`]; the [`Reader`] then yields every one of
//! their blocks exactly once, or an [`Error`] whose [`ErrorKind`] says what to do next.
//!
//! ```no_run
//! use std::time::Duration;
//! use faro_client::*;
//!
//! # async fn example() -> Result<()> {
//! let client = Client::new(ClientConfig::new(vec!["127.0.0.1:7450".into()]))?;
//! let app = client.open_app("word-count-1".parse()?, Duration::from_secs(300)).await?;
//! let shuffle = app.create_shuffle(ShuffleId(0), &ShuffleOptions::new(1, 8)).await?;
//!
//! let mut writer = client.writer(&shuffle, Attempt { map: 0, id: 0 }, &WriterOptions::default());
//! writer.write(3, b"faro\n").await?;
//! let output = writer.finish().await?;
//!
//! let mut request = ReadRequest::new(3..4);
//! request.expect_output(&output);
//! let mut reader = client.reader(&shuffle, request)?;
//! while let Some(block) = reader.next_block().await? {
//!     assert_eq!(&block.decode()?[..], b"faro\n");
//! }
//! app.remove().await
//! # }
//! ```
//!
//! Any future may be dropped at any point: that stops its work and returns its memory.

mod app;
mod client;
mod cluster;
mod codec;
mod config;
mod error;
mod handle;
mod lease;
mod memory;
mod named;
mod net;
mod output;
mod ranges;
mod read;
mod retry;
mod security;
mod survey;
mod write;

pub use app::{App, ShuffleOptions};
pub use bytes::Bytes;
pub use client::Client;
pub use codec::Codec;
pub use config::ClientConfig;
pub use error::{Absence, Error, ErrorKind, Missing, Result};
pub use faro_proto::{AppId, Attempt, Malformed, ShuffleId, StorageLevel};
pub use handle::ShuffleHandle;
pub use named::NamedBlockOptions;
pub use output::MapOutput;
pub use read::{Block, ReadRequest, Reader};
pub use security::{TlsConfig, Token};
pub use write::{Buffering, Writer, WriterOptions};

/// What Faro's own servers and command line build on. No part of it is promised to stay.
#[doc(hidden)]
pub mod internal {
    pub use crate::cluster::Cluster;
    pub use crate::net::{
        Dialer, FetchedPage, Inventory, MasterLink, Masters, OutgoingSlice, Signed, host_of,
        root_cause, server_client,
    };
    pub use crate::security::{
        Bearer, Credentials, Secrets, Watched, crypto, read_identity, read_roots, read_text,
    };
    pub use crate::write::stages;
}
