//! Puts a named block, so that of two puts which race, the loser is never readable.
//!
//! A put first stores its bytes without their seal, then looks for rivals, and seals only if there
//! is none. Of two puts, at least one sees the other. If each may have seen the other, the one with
//! the higher id steps back. A rival that stays unsealed is taken to be abandoned. Should that be
//! wrong, the name has two contents for a moment, and cannot be read until one is withdrawn.

use std::time::Duration;

use faro_proto::wire::pb;
use faro_proto::{Attempt, StorageLevel, TileSpec};
use tokio::time::{Instant, sleep};

use super::findings::{Findings, State, Version};
use super::get::read;
use super::name::{Name, RANDOM_BITS, handle};
use super::remove::remove_versions;
use crate::retry::persist;
use crate::{Buffering, Codec, Error, ErrorKind, Result, Writer, WriterOptions};

/// How long a rival may take from its last look to its seal.
const PATIENCE: Duration = Duration::from_secs(3);
const LOOK_EVERY: Duration = Duration::from_millis(50);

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

pub(crate) struct Put<'a> {
    pub(crate) name: &'a Name<'a>,
    pub(crate) content: &'a [u8],
    pub(crate) options: &'a NamedBlockOptions,
}

/// What a put saw while it watched its rivals.
struct Watch {
    /// The last look.
    findings: Findings,
    looked_at: Instant,
    saw_rivals: bool,
}

impl Put<'_> {
    pub(crate) async fn store(&self) -> Result<()> {
        let spec = TileSpec::new(self.options.level, self.options.replicas)?;
        let (mut before, mut may_step_back) = (self.look().await?, true);
        while !before.any(State::Live) {
            let (writer, own) = match self.prepare(spec, &before.locations).await {
                Ok(prepared) => prepared,
                Err(error) => return self.unless_overtaken(error).await,
            };
            let steps_back = |rival: &Version| may_step_back && rival.attempt < own;
            let watch = self.watch(own, steps_back).await?;
            let seen = &watch.findings;
            if !seen.any(State::Live) && !seen.that_are(State::Unsealed).any(steps_back) {
                return self.commit(writer, own, &watch).await;
            }
            self.withdraw(own, seen).await?;
            may_step_back = false;
            before = match seen.any(State::Live) {
                true => watch.findings,
                false => self.watch(own, |_| false).await?.findings,
            };
        }
        self.check_same(before.that_are(State::Live)).await
    }

    /// Finds a live version, or else proves that there is none and that one could be stored.
    async fn look(&self) -> Result<Findings> {
        let (name, app) = (self.name, &self.name.tile.app);
        persist(name.context.config.retry_time(), || async {
            let findings = Findings::gather(name, true).await?;
            let at = &findings.locations;
            if at.app_removed {
                return Err(Error::app_removed(format!("app {app} was removed")));
            }
            if !findings.any(State::Live) {
                findings.check_complete(name)?;
                if at.lease_ms == 0 {
                    return Err(Error::retry(format!("app {app} is not open")));
                }
                if at.candidates.is_empty() {
                    return Err(Error::retry("no server takes writes"));
                }
            }
            Ok(findings)
        })
        .await
    }

    /// Stores all of a new version but its seal.
    async fn prepare(&self, spec: TileSpec, at: &pb::Locations) -> Result<(Writer, Attempt)> {
        let name = self.name;
        let servers = at.writable().map(pb::ServerInfo::reference).collect();
        let handle = handle(name.tile_for(spec), spec, at.lease_ms, servers)?;
        let attempt = Attempt {
            id: name.first.id | name.context.host.random() & RANDOM_BITS,
            ..name.first
        };
        let options = WriterOptions {
            codec: self.options.codec,
            buffering: Buffering::Ordered,
            ..Default::default()
        };
        let mut writer = Writer::new(name.context.clone(), handle, attempt, &options);
        writer.write(0, &name.prefix()).await?;
        writer.write(0, self.content).await?;
        writer.prepare().await?;
        Ok((writer, attempt))
    }

    /// Looks until a rival is live or `is_decisive`, until none is left, or for all of `PATIENCE`.
    async fn watch(&self, own: Attempt, is_decisive: impl Fn(&Version) -> bool) -> Result<Watch> {
        let (started, mut saw_rivals) = (Instant::now(), false);
        loop {
            let looked_at = Instant::now();
            let findings = self.look().await?;
            let unsealed = findings.that_are(State::Unsealed);
            let rivals: Vec<_> = unsealed.filter(|rival| rival.attempt != own).collect();
            saw_rivals |= !rivals.is_empty();
            if findings.any(State::Live)
                || rivals.is_empty()
                || rivals.into_iter().any(&is_decisive)
                || looked_at >= started + PATIENCE
            {
                return Ok(Watch {
                    findings,
                    looked_at,
                    saw_rivals,
                });
            }
            sleep(LOOK_EVERY).await;
        }
    }

    async fn commit(&self, writer: Writer, own: Attempt, watch: &Watch) -> Result<()> {
        if let Err(error) = writer.finish().await {
            return self.unless_overtaken(error).await;
        }
        // If the last look showed no rival and was recent, then any rival came later, is still
        // waiting for this put, and will see its seal.
        if !watch.saw_rivals && watch.looked_at.elapsed() < PATIENCE / 2 {
            return Ok(());
        }
        let after = self.look().await?;
        let live = after.that_are(State::Live);
        let rivals = live.filter(|version| version.attempt != own);
        if let Err(error) = self.check_same(rivals).await {
            self.withdraw(own, &after).await?;
            return Err(error);
        }
        // Abandoned versions would hold up the next put as well, so remove them. That delay is the
        // only harm if the removal fails.
        let abandoned = after.that_are(State::Unsealed).filter(|rival| {
            let mut watched = watch.findings.that_are(State::Unsealed);
            rival.attempt != own && watched.any(|before| before.attempt == rival.attempt)
        });
        let _ = remove_versions(self.name, abandoned.collect(), &after).await;
        match after.any(State::Live) {
            true => Ok(()),
            false => Err(Error::retry(format!(
                "{} disappeared during its put",
                self.name
            ))),
        }
    }

    /// A rival may have taken this put for abandoned, and removed it. What counts then is whether
    /// the rival has stored the same bytes.
    async fn unless_overtaken(&self, error: Error) -> Result<()> {
        if error.kind() == ErrorKind::Refused
            && let Ok(now) = self.look().await
            && now.any(State::Live)
        {
            return self.check_same(now.that_are(State::Live)).await;
        }
        Err(error)
    }

    async fn withdraw(&self, own: Attempt, findings: &Findings) -> Result<()> {
        let versions = findings.versions.iter();
        let own = versions.filter(|version| version.attempt == own);
        remove_versions(self.name, own.collect(), findings).await
    }

    async fn check_same(&self, versions: impl Iterator<Item = &Version>) -> Result<()> {
        match read(self.name, versions.collect()).await? {
            Some(stored) if stored != self.content => {
                Err(Error::refused(format!("{} holds other bytes", self.name)))
            }
            _ => Ok(()),
        }
    }
}
