//! Lets any part of a server ask for a report to the masters, and see how reports have fared.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::timeout;

pub const INTERVAL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Heartbeats {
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
    /// Returns once every master has been tried, or after one interval.
    pub async fn send_now(&self) {
        self.wanted.send_modify(|count| *count += 1);
        let wanted = *self.wanted.borrow();
        let mut sent = self.sent.subscribe();
        let all_tried = sent.wait_for(|sent| sent.values().all(|&count| count >= wanted));
        let _ = timeout(INTERVAL, all_tried).await;
    }

    pub async fn first_answer(&self) {
        let mut answered = self.answered.subscribe();
        let _ = answered.wait_for(|answered| *answered).await;
    }

    pub fn were_ever_answered(&self) -> bool {
        *self.answered.borrow()
    }

    /// Resolves if a master finds that another live server has this one's id.
    pub async fn refusal(&self) -> String {
        let _ = self.refusal.subscribe().wait_for(Option::is_some).await;
        self.refusal.borrow().clone().unwrap_or_default()
    }
}
