//! When to try again, and when to give up.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::{ClientConfig, ErrorKind, Result};

/// How often to look again at a server that is expected back.
const POLL: Duration = Duration::from_millis(250);

/// Repeats `call` for up to `patience`, for as long as it says to retry.
pub(crate) async fn persist<T, F: Future<Output = Result<T>>>(
    patience: Duration,
    call: impl Fn() -> F,
) -> Result<T> {
    let started = Instant::now();
    loop {
        match call().await {
            Err(error) if error.kind() == ErrorKind::Retry && started.elapsed() < patience => {
                sleep(POLL).await
            }
            result => return result,
        }
    }
}

/// The waits between rounds of tries. Holds no clock: the caller says how long it has been stuck.
#[derive(Debug)]
pub(crate) struct Retries {
    allowed: u32,
    used: u32,
    budget: Duration,
    patience: Duration,
}

impl Retries {
    pub(crate) fn new(config: &ClientConfig) -> Self {
        Self {
            allowed: config.retries,
            used: 0,
            budget: config.retry_budget(),
            patience: config.network_timeout,
        }
    }

    /// The wait after a fault. Waits grow evenly and add up to the budget.
    pub(crate) fn after_fault(&mut self) -> Option<Duration> {
        if self.used == self.allowed {
            return None;
        }
        self.used += 1;
        let allowed = f64::from(self.allowed);
        Some(
            self.budget
                .mul_f64(f64::from(self.used) / (allowed * (allowed + 1.0) / 2.0)),
        )
    }

    /// The wait for a server that is full or restarting, which uses up no retry.
    pub(crate) fn after_delay(&self, stuck_for: Duration) -> Option<Duration> {
        (stuck_for < self.patience).then_some(POLL)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn by_default_three_growing_waits_take_fifteen_seconds() {
        let mut retries = Retries::new(&ClientConfig::new(Vec::new()));
        let waits: Vec<_> = std::iter::from_fn(|| retries.after_fault()).collect();
        assert_eq!(waits, [2500, 5000, 7500].map(Duration::from_millis));
    }
}
