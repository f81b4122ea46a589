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
//!
//! In the order that data flows:
//!
//! | Module | Job |
//! |---|---|
//! | `client`, `config`, `context`, `memory` | The entry point, and what all of its calls share |
//! | `app`, `renewer`, `token` | The driver's side: the lease, plans and removals |
//! | `handle`, `ranges`, `output` | What travels between the driver and its tasks |
//! | `write` | Records into blocks and slices, and those to enough servers |
//! | `compression`, `rows`, `codec`, `cipher` | A block's content by column, compressed and encrypted, and back |
//! | `read` | Pages of blocks from any server, and the proof that none is missing |
//! | `each_tile`, `listings`, `missing`, `discard`, `retry` | What servers still hold after a failure, removing it, and when to try again |
//! | `report` | What tasks have met, on its way to the masters |
//! | `named` | Bytes under a name, built from a writer and a reader |

mod app;
mod blame;
mod cipher;
mod client;
mod codec;
mod compression;
mod config;
mod context;
mod discard;
mod each_tile;
mod error;
mod handle;
mod listings;
mod memory;
mod missing;
mod named;
mod output;
mod ranges;
mod read;
mod renewer;
mod report;
mod retry;
mod rows;
mod spares;
mod token;
mod write;

pub use app::{App, ShuffleOptions};
pub use bytes::Bytes;
pub use cipher::EncryptionKey;
pub use client::Client;
pub use codec::Codec;
pub use config::ClientConfig;
pub use error::{Absence, Error, ErrorKind, Missing, Result};
pub use faro_net::TlsConfig;
pub use faro_proto::{AppId, Attempt, Malformed, ShuffleId, StorageLevel};
pub use handle::ShuffleHandle;
pub use named::NamedBlockOptions;
pub use output::MapOutput;
pub use read::{Block, ReadRequest, Reader};
pub use token::Token;
pub use write::{Buffering, Writer, WriterOptions};

#[doc(hidden)]
pub use write::{setback, stages};
