//! Changes a server's state for its operator, and keeps on disk what must outlast a restart: a
//! lasting cordon, which of its copies a drain has handed on, and what each app has used.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use faro_blockstore::{BlockStore, Error, Note};
use faro_proto::TileId;
use faro_proto::wire::pb::{self, ServerState};
use prost::Message;
use tokio::sync::Mutex;

use super::lifecycle::Lifecycle;
use super::quota::{OldCopies, Quotas};

/// Keeps the note small. Further tiles count again after one more restart.
const MAX_OLD_TILES: usize = 1 << 16;

/// The content of the store's note.
#[derive(Clone, PartialEq, Message)]
struct Content {
    #[prost(bool, tag = "1")]
    is_cordoned: bool,
    /// A drain has handed on all that the server holds, which makes it [`OldCopies`]. Those are
    /// measured only when the server serves again, since a stop changes their sizes.
    #[prost(bool, tag = "2")]
    is_drained: bool,
    #[prost(message, repeated, tag = "3")]
    old_tiles: Vec<OldTile>,
    /// What each app has used. It is kept only from a planned stop to the next start, since a crash
    /// would leave it out of date.
    #[prost(message, repeated, tag = "4")]
    usage: Vec<pb::AppUsage>,
}

#[derive(Clone, PartialEq, Message)]
struct OldTile {
    #[prost(message, optional, tag = "1")]
    tile: Option<pb::Tile>,
    #[prost(uint64, tag = "2")]
    bytes: u64,
}

struct Stored {
    note: Note,
    /// The note surely says nothing, so that saying nothing takes no write.
    is_empty: bool,
    is_drained: bool,
}

impl Stored {
    /// Writes the note, which also replaces copies that are lost or damaged, and logs a failure.
    async fn write(&mut self, content: Content) -> Result<(), Error> {
        let is_empty = content == Content::default();
        self.is_drained = content.is_drained;
        if !(std::mem::take(&mut self.is_empty) && is_empty) {
            let written = self.note.write(&content.encode_to_vec()).await;
            written.inspect_err(|error| tracing::warn!("{error}"))?;
        }
        self.is_empty = is_empty;
        Ok(())
    }
}

pub struct Standing {
    store: BlockStore,
    lifecycle: Arc<Lifecycle>,
    quotas: Arc<Quotas>,
    /// Held from a write of the note to the change of state that goes with it.
    stored: Mutex<Stored>,
    lasting_cordon: AtomicBool,
}

impl Standing {
    /// Gives `lifecycle` and `quotas` what the server's last run has left for them.
    pub async fn restore(
        store: BlockStore,
        lifecycle: Arc<Lifecycle>,
        quotas: Arc<Quotas>,
    ) -> Result<Self, Error> {
        let (note, bytes) = store.open_note().await?;
        let found = Content::decode(&bytes[..]).unwrap_or_default();
        let (is_cordoned, was_drained) = (found.is_cordoned, found.is_drained);
        // It stays drained if it takes no writes, or another's drain would count on its old copies.
        let state = match was_drained {
            true => ServerState::Drained,
            false => ServerState::Cordoned,
        };
        lifecycle.move_to(state, |_| is_cordoned);
        let parse = |old: &OldTile| Some((TileId::try_from(old.tile.clone()).ok()?, old.bytes));
        *quotas.old_copies.lock() =
            OldCopies::new(&store, found.old_tiles.iter().filter_map(parse));
        quotas.restore(found.usage);
        let is_empty = bytes.is_empty();
        let standing = Self {
            store,
            lifecycle,
            quotas,
            stored: Mutex::new(Stored {
                note,
                is_empty,
                is_drained: false,
            }),
            lasting_cordon: is_cordoned.into(),
        };
        if was_drained {
            standing.mark_all_as_old();
        }
        let content = standing.content(is_cordoned, was_drained && is_cordoned);
        let _ = standing.stored.lock().await.write(content).await;
        Ok(standing)
    }

    pub fn has_lasting_cordon(&self) -> bool {
        self.lasting_cordon.load(Relaxed)
    }

    /// Moves to `wanted`, unless the server is stopping. Only `Up` ends a lasting cordon.
    pub async fn set(&self, wanted: ServerState, lasting: bool) -> Result<(), Error> {
        let mut stored = self.stored.lock().await;
        match self.lifecycle.state() {
            ServerState::Restarting => return Ok(()),
            ServerState::Drained => self.mark_all_as_old(),
            _ => {}
        }
        let was_cordoned = self.has_lasting_cordon();
        let is_cordoned = wanted != ServerState::Up && (lasting || was_cordoned);
        let written = stored.write(self.content(is_cordoned, false)).await;
        // A failed write matters only if the lasting cordon changes. Otherwise only the quotas are
        // at stake, and a server whose disks fail must still be drained.
        if is_cordoned != was_cordoned {
            written?;
        }
        self.lasting_cordon.store(is_cordoned, Relaxed);
        (self.lifecycle).move_to(wanted, |state| state != ServerState::Restarting);
        Ok(())
    }

    /// Ends a drain, unless the server has been told something else meanwhile.
    pub async fn finish_drain(&self, is_current: impl Fn() -> bool) {
        let mut stored = self.stored.lock().await;
        if is_current() {
            let _ = stored
                .write(self.content(self.has_lasting_cordon(), true))
                .await;
            (self.lifecycle).move_to(ServerState::Drained, |state| state == ServerState::Draining);
            tracing::info!("drained: all that this server can read is elsewhere too");
        }
    }

    /// Stores what each app has used, for a planned stop. Otherwise a master that restarts too would
    /// charge apps too little.
    pub async fn keep_usage(&self) {
        let mut stored = self.stored.lock().await;
        let content = Content {
            usage: self.quotas.usage(),
            ..self.content(self.has_lasting_cordon(), stored.is_drained)
        };
        if !content.usage.is_empty() {
            let _ = stored.write(content).await;
        }
    }

    fn mark_all_as_old(&self) {
        let all = self.store.tiles().into_iter().map(|it| (it.id, u64::MAX));
        *self.quotas.old_copies.lock() = OldCopies::new(&self.store, all);
    }

    fn content(&self, is_cordoned: bool, is_drained: bool) -> Content {
        Content {
            is_cordoned,
            is_drained,
            old_tiles: self.old_tiles(),
            usage: Vec::new(),
        }
    }

    fn old_tiles(&self) -> Vec<OldTile> {
        let old = self.quotas.old_copies.lock();
        let entry = |(tile, &bytes): (&TileId, _)| OldTile {
            tile: Some(tile.into()),
            bytes,
        };
        old.tiles().iter().take(MAX_OLD_TILES).map(entry).collect()
    }
}
