//! The state behind its lock, with the clock that its times are on.

use std::sync::Arc;
use std::time::Duration;

use faro_host::Host;
use faro_proto::wire::pb;
use parking_lot::{Mutex, MutexGuard};

use super::cluster::State;
use crate::common::awake_clock::AwakeClock;

/// By then every live server has found a master that has just started.
const WARM_UP: Duration = Duration::from_millis(1500);

pub struct SharedState {
    state: Mutex<State>,
    clock: Arc<AwakeClock>,
}

impl SharedState {
    pub fn new(host: &Host) -> Self {
        Self {
            state: Mutex::new(State::new(host)),
            clock: AwakeClock::start(host),
        }
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// The state, with the time as of taking its lock.
    pub fn lock_now(&self) -> (MutexGuard<'_, State>, Duration) {
        (self.lock(), self.now())
    }

    /// How long this master has been awake.
    pub fn now(&self) -> Duration {
        self.clock.now()
    }

    /// How much longer some live server may still be unknown, if at all.
    pub fn warm_up_left(&self) -> Option<Duration> {
        Some(WARM_UP.saturating_sub(self.now())).filter(|left| !left.is_zero())
    }

    pub fn live_servers(&self) -> Vec<pb::ServerRef> {
        self.lock().roster.live(self.now())
    }
}
