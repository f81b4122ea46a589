//! Which tiles each server is to check, because they may have lost a replica.
//!
//! A loss concerns the tiles that the lost server has reported, and those of which it may have taken
//! slices since. No master knows the latter, so the servers are told how far back to look for writes.
//! They measure that in real time, so the times here are not those of the awake clock.

use std::collections::{HashMap, HashSet};

use faro_proto::TileId;
use faro_proto::wire::pb;
use tokio::time::Instant;

/// What one server is yet to be told.
#[derive(Debug)]
struct Due {
    heard_at: Instant,
    tiles: HashSet<TileId>,
    written_since: Option<Instant>,
}

#[derive(Debug)]
pub struct Checks {
    started: Instant,
    servers: HashMap<u64, Due>,
    /// A server that is written off may only be cut off from this master, and go on taking writes
    /// until it dies unseen. If there was one at the last loss or arrival, this is when that was.
    unseen_since: Option<Instant>,
}

impl Checks {
    pub fn new() -> Self {
        Self {
            started: Instant::now(),
            servers: HashMap::new(),
            unseen_since: None,
        }
    }

    /// When a server last reported, or else when this master started.
    pub fn heard_at(&self, server: u64) -> Instant {
        let due = self.servers.get(&server);
        due.map_or(self.started, |due| due.heard_at)
    }

    /// Has `server` check a tile that it holds.
    pub fn add_tile(&mut self, server: u64, tile: &TileId) {
        if let Some(due) = self.servers.get_mut(&server) {
            due.tiles.insert(tile.clone());
        }
    }

    /// Notes a loss or an arrival. All servers are to check what was written after `since`, if it is
    /// given. `has_unseen` says whether a server that is written off may still take writes.
    pub fn add_writes(&mut self, since: Option<Instant>, has_unseen: bool) {
        let unseen_since = std::mem::replace(&mut self.unseen_since, has_unseen.then(Instant::now));
        let Some(since) = since.into_iter().chain(unseen_since).min() else {
            return;
        };
        for due in self.servers.values_mut() {
            // A server that is silent itself may hold tiles of which this master knows nothing.
            let since = since.min(due.heard_at);
            due.written_since = Some(due.written_since.unwrap_or(since).min(since));
        }
    }

    /// Notes that a report of `server` was accepted, and returns what it is to check.
    pub fn take(&mut self, server: u64) -> pb::Checks {
        let fresh = Due {
            heard_at: Instant::now(),
            tiles: HashSet::new(),
            written_since: None,
        };
        let Some(due) = self.servers.insert(server, fresh) else {
            return pb::Checks::default();
        };
        pb::Checks {
            tiles: due.tiles.iter().map(Into::into).collect(),
            written_within_ms: (due.written_since).map(|since| since.elapsed().as_millis() as u64),
        }
    }

    pub fn forget(&mut self, server: u64) {
        self.servers.remove(&server);
    }
}
