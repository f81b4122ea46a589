//! Named blocks: bytes that an app stores once under a name, outside any shuffle.
//!
//! A named block is an attempt with one partition, in a shuffle that is reserved for them. The
//! name's hash gives its group, its map index and the top of its attempt id. The rest of the id is
//! random, so two puts can never mix their blocks. The range stands for level and replicas, since
//! a tile has one of each. The content starts with the name, which rules out a collision.

use std::sync::Arc;

use bytes::Bytes;
use faro_proto::limits::{MAX_NAME_BYTES, MAX_REPLICAS};
use faro_proto::wire::pb;
use faro_proto::{AppId, Attempt, ShuffleId, StorageLevel, TileId, TileSpec, varint};
use futures::future::join_all;
use xxhash_rust::xxh3::xxh3_128;

use crate::cluster::{Cluster, persist};
use crate::survey::Survey;
use crate::{
    Absence, Buffering, Codec, Error, ErrorKind, ReadRequest, Reader, Result, ShuffleHandle,
    Writer, WriterOptions,
};

/// A tile has one spec, so each spec has a range. Stored data depends on this number.
const RANGES_PER_LEVEL: u8 = 3;
const _: () = assert!(MAX_REPLICAS <= RANGES_PER_LEVEL);

const GROUPS: u32 = 16;
const PENDING: &str = "no server could look in the object store";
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

/// One put of a name, as far as servers hold it.
struct Version {
    attempt: Attempt,
    /// Leads to the servers that hold any of it.
    handle: ShuffleHandle,
    whole: bool,
    removed: bool,
}

#[derive(Default)]
struct Findings {
    versions: Vec<Version>,
    any_removed: bool,
    /// Holders that did not answer, and whether each may soon.
    silent: Vec<(String, bool)>,
    locations: pb::Locations,
}

impl Findings {
    fn live(&self) -> impl Iterator<Item = &Version> {
        self.versions
            .iter()
            .filter(|version| version.whole && !version.removed)
    }

    /// Fails if a holder that may soon answer has not.
    fn settled(self) -> Result<Self> {
        match self.silent.iter().find(|(_, may_answer)| *may_answer) {
            Some((cause, _)) => Err(Error::retry(cause)),
            None => Ok(self),
        }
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
        let spec = TileSpec::new(options.level, options.replicas)?;
        let before = persist(self.cluster.config.retry_budget(), || async {
            let findings = self.find(true).await?;
            match &findings.locations {
                at if at.app_removed => Err(Error::app_removed(format!(
                    "app {} was removed",
                    self.tile.app
                ))),
                at if at.pending => Err(Error::retry(PENDING)),
                at if at.lease_ms == 0 => {
                    Err(Error::retry(format!("app {} is not open", self.tile.app)))
                }
                at if at.candidates.is_empty() => Err(Error::retry("no server takes writes")),
                _ => Ok(findings),
            }
        })
        .await?;
        if let Some(version) = before.live().next() {
            return self.check_same(version, content).await;
        }

        let range = u32::from(spec.level.code() * RANGES_PER_LEVEL + spec.replicas - 1);
        let servers = before
            .locations
            .writable()
            .map(pb::ServerInfo::reference)
            .collect();
        let handle = self.handle(range, spec, before.locations.lease_ms, servers)?;
        let attempt = Attempt {
            id: self.first.id | rand::random::<u64>() & RANDOM_BITS,
            ..self.first
        };
        let options = WriterOptions {
            codec: options.codec,
            buffering: Buffering::Ordered,
        };
        let mut writer = Writer::new(self.cluster.clone(), handle, attempt, &options);
        writer.write(0, &self.prefix()).await?;
        writer.write(0, content).await?;
        writer.finish().await?;

        // Of two puts that race with different bytes, at least the later sees the other here.
        let after = persist(self.cluster.config.retry_budget(), || self.find(true)).await?;
        for rival in after.live().filter(|version| version.attempt != attempt) {
            if let Err(error) = self.check_same(rival, content).await {
                self.remove_versions(
                    after
                        .versions
                        .iter()
                        .filter(|version| version.attempt == attempt),
                )
                .await?;
                return Err(error);
            }
        }
        Ok(())
    }

    pub(crate) async fn get(&self) -> Result<Bytes> {
        if let Ok(findings) = self.find(false).await
            && let Some(version) = findings.live().next()
        {
            return self.read(version).await;
        }
        // Which holders are worth waiting for is decided in `find`.
        let findings = persist(self.cluster.config.network_timeout, || async {
            match self.find(true).await {
                Ok(findings) if findings.live().next().is_some() => Ok(Ok(findings)),
                Ok(findings) => findings.settled().map(Ok),
                Err(error) => Ok(Err(error)),
            }
        })
        .await
        .map_err(|error| self.absent(Absence::Lost, &error.to_string()))??;
        if let Some(version) = findings.live().next() {
            return self.read(version).await;
        }
        Err(if findings.locations.app_removed {
            self.absent(Absence::Removed, "with its app")
        } else if findings.versions.iter().any(|version| !version.removed) {
            self.absent(Absence::Lost, "only a part of it is left")
        } else if findings.any_removed {
            self.absent(Absence::Removed, "on request")
        } else if let Some((cause, _)) = findings.silent.first() {
            self.absent(Absence::Lost, cause)
        } else {
            self.absent(Absence::Unknown, "no server has it")
        })
    }

    pub(crate) async fn remove(&self) -> Result<()> {
        persist(self.cluster.config.retry_budget(), || async {
            let findings = self.find(true).await?;
            self.remove_versions(findings.versions.iter()).await?;
            findings.settled().map(drop)
        })
        .await
    }

    /// Asks the holders of the name's tiles which versions they have.
    async fn find(&self, confirm: bool) -> Result<Findings> {
        let locations = self.cluster.locate(&self.tile, Vec::new(), confirm).await?;
        let mut findings = Findings::default();
        findings
            .silent
            .extend(locations.pending.then(|| (PENDING.to_owned(), true)));
        let has_name = |attempt: &Attempt| attempt.id & !RANDOM_BITS == self.first.id;
        for location in &locations.tiles {
            let tile = TileId {
                range: location.range,
                ..self.tile.clone()
            };
            let mut survey = Survey::new(self.cluster, tile.clone(), self.first, self.first.map);
            survey
                .ask(
                    locations
                        .holders(&tile)
                        .map(pb::ServerInfo::reference)
                        .collect(),
                )
                .await;
            for attempt in survey.attempts().into_iter().filter(has_name) {
                let holders = survey.answers.iter().filter(|(_, held)| {
                    held.slices
                        .iter()
                        .any(|slice| slice.name.attempt == attempt)
                });
                let servers = holders.map(|(server, _)| server.clone()).collect();
                findings.versions.push(Version {
                    attempt,
                    handle: self.handle(location.range, location.spec.try_into()?, 0, servers)?,
                    whole: survey.is_whole(attempt),
                    removed: survey.is_removed(attempt),
                });
            }
            findings.any_removed |= survey
                .answers
                .iter()
                .any(|(_, held)| held.removed.iter().any(has_name));
            for (server, failure) in &survey.failures {
                let may_answer = locations
                    .server(server.id)
                    .is_some_and(|info| !self.cluster.config.gives_up_on(info));
                findings
                    .silent
                    .push((format!("{server}: {}", failure.message), may_answer));
            }
        }
        Ok(Findings {
            locations,
            ..findings
        })
    }

    async fn read(&self, version: &Version) -> Result<Bytes> {
        let mut request = ReadRequest::new(0..1);
        request.expect(version.attempt, 0);
        let mut reader = Reader::new(self.cluster.clone(), version.handle.clone(), request)?;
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

    async fn check_same(&self, version: &Version, content: &[u8]) -> Result<()> {
        if self.read(version).await? != content {
            return Err(Error::new(
                ErrorKind::Refused,
                format!(
                    "block {:?} of app {} holds other bytes",
                    self.text, self.tile.app
                ),
            ));
        }
        Ok(())
    }

    async fn remove_versions(&self, versions: impl Iterator<Item = &Version>) -> Result<()> {
        for version in versions {
            let route = version.handle.route(0, 0);
            let removals = route.servers.iter().map(|server| {
                self.cluster
                    .remove_attempt(server, &route.tile, route.spec, version.attempt)
            });
            for (server, removal) in route.servers.iter().zip(join_all(removals).await) {
                removal
                    .map_err(|failure| Error::retry(format!("{server}: {}", failure.message)))?;
            }
        }
        Ok(())
    }

    fn handle(
        &self,
        range: u32,
        spec: TileSpec,
        lease_ms: u64,
        servers: Vec<pb::ServerRef>,
    ) -> Result<ShuffleHandle> {
        let choices = (0..servers.len() as u32).collect();
        let plan = pb::Plan {
            partitions: 1,
            groups: 1,
            ranges: 1,
            stripe: 1,
            version: 0,
            servers,
            choices,
        };
        ShuffleHandle::new(
            TileId {
                range,
                ..self.tile.clone()
            },
            spec,
            lease_ms,
            plan,
        )
    }

    fn prefix(&self) -> Vec<u8> {
        let mut prefix = Vec::new();
        varint::put(&mut prefix, self.text.len() as u64);
        prefix.extend(self.text.as_bytes());
        prefix
    }

    fn absent(&self, absence: Absence, cause: &str) -> Error {
        Error::absent(
            absence,
            format!(
                "block {:?} of app {} {absence} ({cause})",
                self.text, self.tile.app
            ),
        )
    }
}
