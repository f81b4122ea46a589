//! Changes a server's state for its operator, and keeps on disk what must outlast a restart.
//!
//! That is a lasting cordon, and that the server was drained. Its old copies are elsewhere too, so
//! if it came back as any other server, they would count twice against their tenants' quotas.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use faro_blockstore::{BlockStore, Error, Note};
use faro_proto::wire::pb::ServerState;
use tokio::sync::Mutex;
use tokio::time::sleep;

use super::lifecycle::Lifecycle;

/// The bits of the store's note.
const CORDONED: u64 = 1;
const DRAINED: u64 = 2;

const EMPTY_POLL: Duration = Duration::from_secs(1);

struct Stored {
    note: Note,
    /// What the note says, unless a write of it has failed.
    bits: Option<u64>,
    /// Whether the server is drained only because it was so before its start.
    has_returned: bool,
}

impl Stored {
    async fn write(&mut self, bits: u64) -> Result<(), Error> {
        if self.bits.take() != Some(bits) {
            self.note.write(bits).await?;
        }
        self.bits = Some(bits);
        Ok(())
    }
}

pub struct Standing {
    store: BlockStore,
    lifecycle: Arc<Lifecycle>,
    /// Held from a write of the note to the change of state that goes with it.
    stored: Mutex<Stored>,
    lasting_cordon: AtomicBool,
}

impl Standing {
    /// Puts `lifecycle` in the state in which the server is to start.
    pub async fn restore(store: BlockStore, lifecycle: Arc<Lifecycle>) -> Result<Self, Error> {
        let (note, bits) = store.open_note().await?;
        let (is_cordoned, is_drained) = (bits & CORDONED != 0, bits & DRAINED != 0);
        lifecycle.move_to(ServerState::Cordoned, |_| is_cordoned);
        lifecycle.move_to(ServerState::Drained, |_| is_drained);
        let stored = Stored {
            note,
            bits: Some(bits),
            has_returned: is_drained && !is_cordoned,
        };
        let standing = Self {
            store,
            lifecycle,
            stored: Mutex::new(stored),
            lasting_cordon: is_cordoned.into(),
        };
        standing.try_to_rejoin().await;
        Ok(standing)
    }

    pub fn has_lasting_cordon(&self) -> bool {
        self.lasting_cordon.load(Relaxed)
    }

    /// Moves to `wanted`, unless the server is stopping. Only `Up` ends a lasting cordon.
    pub async fn set(&self, wanted: ServerState, lasting: bool) -> Result<(), Error> {
        let mut stored = self.stored.lock().await;
        if self.lifecycle.state() == ServerState::Restarting {
            return Ok(());
        }
        let is_cordoned = wanted != ServerState::Up && (lasting || self.has_lasting_cordon());
        let written = stored.write(u64::from(is_cordoned) * CORDONED).await;
        // A server whose disks have failed must still be drained. Writes must not resume, though,
        // while its next start could call it drained.
        if wanted == ServerState::Up || lasting {
            written?;
        }
        stored.has_returned = false;
        self.lasting_cordon.store(is_cordoned, Relaxed);
        (self.lifecycle).move_to(wanted, |state| state != ServerState::Restarting);
        Ok(())
    }

    /// Ends a drain, unless the server has been told something else meanwhile.
    pub async fn finish_drain(&self, is_current: impl Fn() -> bool) {
        let mut stored = self.stored.lock().await;
        if !is_current() {
            return;
        }
        let bits = DRAINED | (u64::from(self.has_lasting_cordon()) * CORDONED);
        if let Err(error) = stored.write(bits).await {
            tracing::warn!("a restart may forget that this server is drained: {error}");
        }
        (self.lifecycle).move_to(ServerState::Drained, |state| state == ServerState::Draining);
        tracing::info!("drained: all that this server can read is elsewhere too");
    }

    /// Has a drained server that was started again take writes, once its old copies have gone.
    pub async fn rejoin_when_empty(self: Arc<Self>) {
        while self.stored.lock().await.has_returned {
            sleep(EMPTY_POLL).await;
            self.try_to_rejoin().await;
        }
    }

    async fn try_to_rejoin(&self) {
        let mut stored = self.stored.lock().await;
        if stored.has_returned && self.store.tile_count() == 0 && stored.write(0).await.is_ok() {
            stored.has_returned = false;
            (self.lifecycle).move_to(ServerState::Up, |state| state == ServerState::Drained);
        }
    }
}
