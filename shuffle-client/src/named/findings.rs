//! What the servers hold under one name, and which of them have not said.

use faro_proto::wire::pb::{self, ServerState};
use faro_proto::{Attempt, TileId, TileSpec};

use super::name::Name;
use crate::listings::Listings;
use crate::{Error, Result};

/// One put of a name, as far as servers hold it.
pub(super) struct Version {
    pub(super) attempt: Attempt,
    pub(super) tile: TileId,
    pub(super) spec: TileSpec,
    /// The servers that hold any of it.
    pub(super) holders: Vec<pb::ServerRef>,
    pub(super) state: State,
    /// Why some server that may hold it too has not answered, if one has not.
    pub(super) silent_holder: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// Its put is under way, or was abandoned. Nobody may read it.
    Unsealed,
    Live,
    /// It was live, and a part of it is lost.
    Broken,
    Removed,
}

/// A place that may hold a version which nobody else has reported.
pub(super) struct Silence {
    pub(super) cause: String,
    /// The range of the tile that a silent server holds, if it may have removed a version there
    /// without anybody else knowing.
    range: Option<u32>,
    /// Whether it is worth waiting for.
    pub(super) may_end: bool,
}

#[derive(Default)]
pub(super) struct Findings {
    pub(super) versions: Vec<Version>,
    pub(super) any_removed: bool,
    pub(super) silences: Vec<Silence>,
    pub(super) locations: pb::Locations,
}

impl Findings {
    /// Asks the holders of the name's tiles which versions they have.
    pub(super) async fn gather(name: &Name<'_>, confirm: bool) -> Result<Self> {
        let cluster = &name.context.cluster;
        let locations = cluster.locate(&name.tile, Vec::new(), confirm).await?;
        let mut findings = Self::default();
        findings.silences.extend(locations.pending.then(|| Silence {
            cause: "no server could look in the object store".to_owned(),
            range: None,
            may_end: true,
        }));
        for location in &locations.tiles {
            let (tile, spec) = (name.tile_in(location.range), location.spec.try_into()?);
            let mut listings =
                Listings::new(name.context, tile.clone(), name.first, name.first.map);
            let holders = locations.holders(&tile).map(pb::ServerInfo::reference);
            listings.ask(holders.collect()).await;
            let silent = silences(name, &listings, &locations);
            for attempt in listings.attempts().into_iter().filter(|it| name.owns(it)) {
                let version = Version::new(attempt, spec, &listings, silent.first());
                findings.versions.push(version);
            }
            let mut removed = listings.answers.iter().flat_map(|(_, held)| &held.removed);
            findings.any_removed |= removed.any(|attempt| name.owns(attempt));

            // While fewer servers are silent than there are replicas, each version and each
            // tombstone is also on a server that answered, so the silence hides nothing.
            if listings.answers.is_empty() || silent.len() >= spec.replicas.into() {
                findings.silences.extend(silent);
            }
        }
        findings.locations = locations;
        Ok(findings)
    }

    pub(super) fn that_are(&self, state: State) -> impl Iterator<Item = &Version> {
        let versions = self.versions.iter();
        versions.filter(move |version| version.state == state)
    }

    pub(super) fn any(&self, state: State) -> bool {
        self.that_are(state).next().is_some()
    }

    /// The silences that stand in the way of a read. Beside a live version, only those of its own
    /// tile do, so that the loss of unreplicated blocks does not take replicated ones with it.
    pub(super) fn doubts(&self) -> impl Iterator<Item = &Silence> {
        self.silences.iter().filter(|silence| {
            let mut live = self.that_are(State::Live);
            !self.any(State::Live) || live.any(|it| silence.range == Some(it.tile.range))
        })
    }

    /// Fails if there may be a version that was not found.
    pub(super) fn check_complete(&self, name: &Name<'_>) -> Result<()> {
        match self.silences.first() {
            Some(silence) => Err(Error::retry(format!(
                "cannot tell what {name} holds: {}",
                silence.cause
            ))),
            None => Ok(()),
        }
    }
}

/// The holders that did not answer. Drained ones are left out: they have handed on all they had.
fn silences(name: &Name<'_>, listings: &Listings<'_>, locations: &pb::Locations) -> Vec<Silence> {
    let silent = listings.failures.iter().filter_map(|(server, failure)| {
        let info = locations.server(server.id)?;
        (info.state() != ServerState::Drained).then(|| Silence {
            cause: format!("{server} does not answer: {}", failure.message),
            range: (!is_covered_by_bucket(info, locations)).then_some(listings.tile.range),
            may_end: !name.context.config.gives_up_on(info),
        })
    });
    silent.collect()
}

/// A server with an object store puts each tombstone there before it confirms a removal. So once
/// another server has looked there, this one cannot be hiding any.
fn is_covered_by_bucket(silent: &pb::ServerInfo, locations: &pb::Locations) -> bool {
    let is_away = matches!(silent.state(), ServerState::Down | ServerState::Restarting);
    silent.has_object_store && is_away && locations.confirmed && !locations.pending
}

impl Version {
    fn new(
        attempt: Attempt,
        spec: TileSpec,
        listings: &Listings<'_>,
        silence: Option<&Silence>,
    ) -> Self {
        let holders = listings.answers.iter().filter(|(_, held)| {
            let mut slices = held.slices.iter();
            slices.any(|slice| slice.name.attempt == attempt)
        });
        let state = if listings.is_removed(attempt) {
            State::Removed
        } else if listings.is_whole(attempt) {
            State::Live
        } else if listings.is_sealed(attempt) {
            State::Broken
        } else {
            State::Unsealed
        };
        Self {
            attempt,
            tile: listings.tile.clone(),
            spec,
            holders: holders.map(|(server, _)| server.clone()).collect(),
            state,
            silent_holder: silence.map(|silence| silence.cause.clone()),
        }
    }
}
