//! How well a server keeps up with its writers, which masters weigh in their plans.

use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use tokio::time::Instant;

/// How far back it looks. A short stall must not move whole shuffles.
const HISTORY: Duration = Duration::from_secs(10);

/// The share of the recent past in which some writer has waited for memory.
pub struct Strain(Mutex<State>);

struct State {
    waiting: usize,
    share: f64,
    at: Instant,
}

/// One writer's wait, until this is dropped.
pub struct Wait<'a>(&'a Strain);

impl Strain {
    pub fn new() -> Self {
        Self(Mutex::new(State {
            waiting: 0,
            share: 0.0,
            at: Instant::now(),
        }))
    }

    pub fn begin_wait(&self) -> Wait<'_> {
        self.up_to_date().waiting += 1;
        Wait(self)
    }

    pub fn percent(&self) -> u32 {
        (self.up_to_date().share * 100.0) as u32
    }

    fn up_to_date(&self) -> MutexGuard<'_, State> {
        let (mut state, now) = (self.0.lock(), Instant::now());
        let kept = (-(now - state.at).div_duration_f64(HISTORY)).exp();
        state.share = state.share * kept + f64::from(state.waiting > 0) * (1.0 - kept);
        state.at = now;
        state
    }
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        self.0.up_to_date().waiting -= 1;
    }
}
