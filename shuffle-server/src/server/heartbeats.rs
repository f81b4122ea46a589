//! Lets any part of a server ask for a report to the masters, and see how reports have fared.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use faro_host::Host;
use faro_proto::wire::pb;
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

pub const INTERVAL: Duration = Duration::from_secs(1);

pub struct Heartbeats {
    /// When the server started, by both clocks.
    started: (Instant, Duration),
    /// Counts the requests for a report.
    pub(super) wanted: watch::Sender<u64>,
    /// For each master, the count as of the last report that has ended.
    pub(super) sent: watch::Sender<HashMap<SocketAddr, u64>>,
    /// Whether any master has ever taken a report.
    pub(super) answered: watch::Sender<bool>,
    /// Why a master will not have this server.
    pub(super) refusal: watch::Sender<Option<String>>,
}

impl Heartbeats {
    pub fn new(host: &Host) -> Self {
        Self {
            started: (Instant::now(), host.unix_time()),
            wanted: watch::Sender::default(),
            sent: watch::Sender::default(),
            answered: watch::Sender::default(),
            refusal: watch::Sender::default(),
        }
    }

    /// Returns once every master has been tried, or after one interval.
    pub async fn send_now(&self) {
        self.wanted.send_modify(|count| *count += 1);
        let wanted = *self.wanted.borrow();
        let mut sent = self.sent.subscribe();
        let _ = timeout(
            INTERVAL,
            sent.wait_for(|sent| sent.values().all(|&count| count >= wanted)),
        )
        .await;
    }

    pub async fn first_answer(&self) {
        let _ = self
            .answered
            .subscribe()
            .wait_for(|answered| *answered)
            .await;
    }

    pub fn were_ever_answered(&self) -> bool {
        *self.answered.borrow()
    }

    /// Resolves if a master finds that another live server has this one's id.
    pub async fn refusal(&self) -> String {
        let _ = self.refusal.subscribe().wait_for(Option::is_some).await;
        self.refusal.borrow().clone().unwrap_or_default()
    }

    pub fn start(&self) -> pb::Start {
        let (instant, time) = self.started;
        pb::Start {
            uptime_ms: instant.elapsed().as_millis() as u64,
            time_us: time.as_micros() as u64,
        }
    }
}
