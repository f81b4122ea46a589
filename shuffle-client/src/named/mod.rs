//! Named blocks: bytes that an app stores once under a name, outside any shuffle.
//!
//! A named block is an attempt with one partition, in a shuffle that is reserved for them. The
//! name's hash gives its group, its map index and the top of its attempt id. The rest of the id is
//! random, so two puts can never mix their blocks. The range stands for level and replicas, since
//! a tile has one of each. The content starts with the name, which rules out a collision.

mod findings;
mod put;

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use faro_proto::limits::{MAX_NAME_BYTES, MAX_REPLICAS};
use faro_proto::wire::pb;
use faro_proto::{AppId, Attempt, ShuffleId, StorageLevel, TileId, TileSpec, varint};
use futures::future::join_all;
use xxhash_rust::xxh3::xxh3_128;

use crate::cluster::{Cluster, persist};
use crate::{Absence, Codec, Error, ErrorKind, ReadRequest, Reader, Result, ShuffleHandle};
use findings::{Findings, State, Version};
use put::Put;

/// A tile has one spec, so each spec has a range. Stored data depends on this number.
const RANGES_PER_LEVEL: u8 = 3;
const _: () = assert!(MAX_REPLICAS <= RANGES_PER_LEVEL);

const GROUPS: u32 = 16;
const RANDOM_BITS: u64 = (1 << 40) - 1;

/// How a named block is kept.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NamedBlockOptions {
    /// When it counts as stored.
    pub level: StorageLevel,
    /// How many servers hold it, 1 to 3.
    pub replicas: u32,
    /// How it is compressed.
    pub codec: Codec,
}

impl Default for NamedBlockOptions {
    fn default() -> Self {
        Self {
            level: StorageLevel::default(),
            replicas: 1,
            codec: Codec::default(),
        }
    }
}

pub(crate) struct Name<'a> {
    cluster: &'a Arc<Cluster>,
    text: &'a str,
    /// The name's tile in range 0.
    tile: TileId,
    /// The lowest attempt that can have this name.
    first: Attempt,
}

impl fmt::Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "block {:?} of app {}", self.text, self.tile.app)
    }
}

impl<'a> Name<'a> {
    pub(crate) fn new(cluster: &'a Arc<Cluster>, app: &AppId, text: &'a str) -> Result<Self> {
        if text.len() > MAX_NAME_BYTES {
            return Err(Error::invalid(format!(
                "a block's name of {} bytes is over the limit of {MAX_NAME_BYTES}",
                text.len()
            )));
        }
        let hash = xxh3_128(text.as_bytes());
        let group = (hash >> 96) as u32 % GROUPS;
        let tile = TileId {
            app: app.clone(),
            shuffle: ShuffleId::NAMED_BLOCKS,
            group,
            range: 0,
        };
        let first = Attempt {
            map: (hash >> 64) as u32,
            id: hash as u64 & !RANDOM_BITS,
        };
        Ok(Self {
            cluster,
            text,
            tile,
            first,
        })
    }

    pub(crate) async fn put(&self, content: &[u8], options: &NamedBlockOptions) -> Result<()> {
        let put = Put {
            name: self,
            content,
            options,
        };
        put.run().await
    }

    pub(crate) async fn get(&self) -> Result<Bytes> {
        let findings = match Findings::gather(self, false).await {
            Ok(quick) if quick.any(State::Live) && quick.doubts().next().is_none() => quick,
            _ => self.search().await?,
        };
        // What was found may have been removed, or put anew, while its own server was away.
        if let Some(silence) = findings
            .doubts()
            .next()
            .filter(|_| !findings.locations.app_removed)
        {
            return Err(self.absent(Absence::Lost, &silence.cause));
        }
        if let Some(content) = self.read(findings.that_are(State::Live).collect()).await? {
            return Ok(content);
        }
        Err(if findings.locations.app_removed {
            self.absent(Absence::Removed, "with its app")
        } else if findings.any(State::Broken) {
            self.absent(Absence::Lost, "only a part of it is left")
        } else if findings.any_removed {
            self.absent(Absence::Removed, "on request")
        } else {
            self.absent(Absence::Unknown, "no server has it")
        })
    }

    pub(crate) async fn remove(&self) -> Result<()> {
        persist(self.cluster.config.retry_budget(), || async {
            let findings = Findings::gather(self, true).await?;
            let versions = findings.versions.iter().collect();
            self.remove_versions(versions, &findings).await?;
            findings.check_complete(self)
        })
        .await
    }

    /// Looks until no silent holder is worth waiting for.
    async fn search(&self) -> Result<Findings> {
        persist(self.cluster.config.network_timeout, || async {
            // With no master there is nothing to wait for, so that error is passed through.
            let findings = match Findings::gather(self, true).await {
                Ok(findings) => findings,
                Err(error) => return Ok(Err(error)),
            };
            if let Some(silence) = findings.doubts().find(|silence| silence.may_end) {
                return Err(Error::retry(&silence.cause));
            }
            Ok(Ok(findings))
        })
        .await
        .map_err(|error| self.absent(Absence::Lost, &error.to_string()))?
    }

    /// The content that all of `versions` have, if there is any version.
    async fn read(&self, versions: Vec<&Version>) -> Result<Option<Bytes>> {
        let mut first = None;
        for version in versions {
            let content = self.read_version(version).await?;
            if *first.get_or_insert_with(|| content.clone()) != content {
                return Err(Error::new(
                    ErrorKind::Refused,
                    format!(
                        "{self} has two contents, since it was put again while a server was away; \
                         remove it, and put it anew"
                    ),
                ));
            }
        }
        Ok(first)
    }

    async fn read_version(&self, version: &Version) -> Result<Bytes> {
        let mut request = ReadRequest::new(0..1);
        request.expect(version.attempt, 0);
        let handle = handle(
            version.tile.clone(),
            version.spec,
            0,
            version.holders.clone(),
        )?;
        let mut reader = Reader::new(self.cluster.clone(), handle, request)?;
        let mut content = Vec::new();
        let named = |error: Error| {
            error
                .absence()
                .map(|why| self.absent(why, &error.to_string()))
                .unwrap_or(error)
        };
        while let Some(block) = reader.next_block().await.map_err(named)? {
            let start = content.len();
            content.resize(start + block.len(), 0);
            block.decode_into(&mut content[start..])?;
        }
        let prefix = self.prefix();
        if !content.starts_with(&prefix) {
            return Err(Error::new(
                ErrorKind::Refused,
                format!("the name {:?} has the hash of another", self.text),
            ));
        }
        Ok(Bytes::from(content).slice(prefix.len()..))
    }

    /// Leaves a tombstone on each version's holders. If some are silent, other servers take their
    /// place, so that a tombstone has as many replicas as its version.
    async fn remove_versions(&self, versions: Vec<&Version>, findings: &Findings) -> Result<()> {
        let locations = &findings.locations;
        for version in versions {
            let mut servers = version.holders.clone();
            let lacking = usize::from(version.spec.replicas).saturating_sub(servers.len());
            let others = locations.writable().map(pb::ServerInfo::reference);
            let others = others.filter(|server| {
                !version.holders.contains(server) && !self.cluster.peers.is_suspect(server)
            });
            servers.extend(others.take(lacking));
            let removals = servers.iter().map(|server| {
                (self.cluster).remove_attempt(server, &version.tile, version.spec, version.attempt)
            });
            for (server, removal) in servers.iter().zip(join_all(removals).await) {
                removal
                    .map_err(|failure| Error::retry(format!("{server}: {}", failure.message)))?;
            }
        }
        Ok(())
    }

    fn owns(&self, attempt: &Attempt) -> bool {
        attempt.id & !RANDOM_BITS == self.first.id
    }

    fn tile_for(&self, spec: TileSpec) -> TileId {
        TileId {
            range: u32::from(spec.level.code() * RANGES_PER_LEVEL + spec.replicas - 1),
            ..self.tile.clone()
        }
    }

    fn prefix(&self) -> Vec<u8> {
        let mut prefix = Vec::new();
        varint::put(&mut prefix, self.text.len() as u64);
        prefix.extend(self.text.as_bytes());
        prefix
    }

    fn absent(&self, absence: Absence, cause: &str) -> Error {
        Error::absent(absence, format!("{self} {absence} ({cause})"))
    }
}

/// A handle for one tile, which leads to `servers`.
fn handle(
    tile: TileId,
    spec: TileSpec,
    lease_ms: u64,
    servers: Vec<pb::ServerRef>,
) -> Result<ShuffleHandle> {
    let plan = pb::Plan {
        partitions: 1,
        groups: 1,
        ranges: 1,
        stripe: 1,
        version: 0,
        choices: (0..servers.len() as u32).collect(),
        servers,
    };
    ShuffleHandle::new(tile, spec, lease_ms, plan)
}
