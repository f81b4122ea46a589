//! A server's state, the writes that a change of it has to wait for, and those that have just ended.

use faro_proto::wire::pb::ServerState;
use tokio::sync::watch;
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::recent_writes::RecentWrites;

pub struct Lifecycle {
    state: watch::Sender<ServerState>,
    writes: TaskTracker,
    pub recent_writes: RecentWrites,
}

impl Lifecycle {
    pub fn new() -> Self {
        let (state, writes) = (watch::Sender::new(ServerState::Up), TaskTracker::new());
        // A closed tracker's `wait` returns whenever no token is held.
        writes.close();
        Self {
            state,
            writes,
            recent_writes: RecentWrites::default(),
        }
    }

    pub fn state(&self) -> ServerState {
        *self.state.borrow()
    }

    pub fn subscribe(&self) -> watch::Receiver<ServerState> {
        self.state.subscribe()
    }

    /// Moves to `next` if `allows` the state that the server is in.
    pub fn move_to(&self, next: ServerState, allows: impl FnOnce(ServerState) -> bool) {
        (self.state)
            .send_if_modified(|state| allows(*state) && std::mem::replace(state, next) != next);
    }

    /// Resolves to the state once it is one in which the server takes no writes.
    pub async fn closed_to_writes(&self) -> ServerState {
        let mut states = self.subscribe();
        let closed = states.wait_for(|state| *state != ServerState::Up).await;
        closed.map_or(ServerState::Down, |state| *state)
    }

    /// Each write holds one of these from its offer to its reply.
    pub fn begin_write(&self) -> TaskTrackerToken {
        self.writes.token()
    }

    pub async fn writes_ended(&self) {
        self.writes.wait().await;
    }
}
