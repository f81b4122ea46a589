//! When to try again, and when to give up.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::{ClientConfig, ErrorKind, Result};

/// How often to look again at a server that is expected back.
pub(crate) const POLL: Duration = Duration::from_millis(250);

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

/// The waits between one operation's rounds of tries. `None` for a wait means to give up.
#[derive(Debug)]
pub(crate) struct Retries<'a> {
    config: &'a ClientConfig,
    started: Instant,
    used: u32,
}

impl<'a> Retries<'a> {
    pub(crate) fn new(config: &'a ClientConfig) -> Self {
        Self {
            config,
            started: Instant::now(),
            used: 0,
        }
    }

    /// The wait after a fault. Waits grow evenly, and add up to the time that all retries may take.
    pub(crate) fn after_fault(&mut self) -> Option<Duration> {
        if self.used == self.config.retries {
            return None;
        }
        self.used += 1;
        let allowed = f64::from(self.config.retries);
        let fraction = f64::from(self.used) / (allowed * (allowed + 1.0) / 2.0);
        Some(self.config.retry_time().mul_f64(fraction))
    }

    /// The wait for a server that is full or restarting, which uses up no retry.
    pub(crate) fn after_delay(&self) -> Option<Duration> {
        (self.started.elapsed() < self.config.network_timeout).then_some(POLL)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn by_default_three_growing_waits_take_fifteen_seconds() {
        let config = ClientConfig::new(Vec::new());
        let mut retries = Retries::new(&config);
        let waits: Vec<_> = std::iter::from_fn(|| retries.after_fault()).collect();
        assert_eq!(waits, [2500, 5000, 7500].map(Duration::from_millis));
    }
}
