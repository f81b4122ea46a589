//! Holds all of a server's repairs together to one rate.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

pub struct Pacer {
    bytes_per_second: u64,
    /// When all that has been let through is paid for.
    free_at: Mutex<Instant>,
}

impl Pacer {
    /// The rate must be above zero.
    pub fn new(bytes_per_second: u64) -> Self {
        Self {
            bytes_per_second,
            free_at: Mutex::new(Instant::now()),
        }
    }

    /// Waits until `bytes` may be sent. Callers go in the order in which they came.
    pub async fn admit(&self, bytes: u32) {
        let cost = Duration::from_secs_f64(f64::from(bytes) / self.bytes_per_second as f64);
        let now = Instant::now();
        let turn = {
            let mut free_at = self.free_at.lock();
            let turn = now.max(*free_at);
            *free_at = turn + cost;
            turn
        };
        if turn > now {
            sleep_until(turn).await;
        }
    }
}
