//! The tiles that may lack replicas, as the masters have said, until the repairer takes them.

use std::collections::BTreeSet;
use std::time::Duration;

use faro_proto::TileId;
use faro_proto::wire::pb;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

/// A report may be this old when its master hears it, and replicas do not arrive all at once.
const MARGIN: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub struct Scope {
    pub all: bool,
    pub tiles: BTreeSet<TileId>,
    /// Tiles count too if they were written after, or within this time before, this instant.
    written: Option<(Duration, Instant)>,
}

impl Scope {
    /// How far back writes count, as of now.
    pub fn written_within(&self) -> Option<Duration> {
        (self.written).map(|(before, at)| before.saturating_add(at.elapsed()))
    }
}

#[derive(Default)]
pub struct Suspects {
    scope: Mutex<Scope>,
    added: Notify,
}

impl Suspects {
    /// Takes in a master's answer to a report that was built at `asked_at`. A master that names no
    /// `checks` cannot tell which tiles are concerned.
    pub fn add(&self, checks: Option<pb::Checks>, asked_at: Instant) {
        let mut scope = self.scope.lock();
        scope.all |= checks.is_none();
        let checks = checks.unwrap_or_default();
        let tiles = checks.tiles.into_iter().map(Some);
        scope.tiles.extend(tiles.flat_map(TileId::try_from));
        if let Some(ms) = checks.written_within_ms {
            let within = Duration::from_millis(ms) + MARGIN + asked_at.elapsed();
            let within = within.max(scope.written_within().unwrap_or_default());
            scope.written = Some((within, Instant::now()));
        }
        if scope.all {
            scope.tiles.clear();
        }
        self.added.notify_one();
    }

    /// Waits for news. Its scope may be empty, as when a server that could take copies has joined.
    pub async fn take(&self) -> Scope {
        self.added.notified().await;
        std::mem::take(&mut self.scope.lock())
    }
}
