//! Looks names up in the background, and remembers the answers.
//!
//! With one dead name server, every look-up takes five seconds. So a look-up outlasts the call that
//! wanted it, and whoever has an earlier answer does not wait long for the next.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout, timeout_at};

use crate::environment::Environment;

/// A resolver waits five seconds for each dead name server, and may be given three.
const LOOK_UP_WITHIN: Duration = Duration::from_secs(20);

/// How long a look-up is waited for if there is something else to go on.
const GRACE: Duration = Duration::from_millis(300);

/// Servers come and go under new names, so beyond this many all are looked up afresh.
const MAX_NAMES: usize = 16_384;

/// What a master has said of the server that goes by a name.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Advice {
    /// Where its heartbeats come from.
    pub heard_from: Option<SocketAddr>,
    /// Whether it was drained, so that its host may be taken away at any moment.
    pub is_drained: bool,
}

/// What is known of one `HOST:PORT`.
#[derive(Debug, Clone, Default)]
pub struct Record {
    /// From the last look-up that succeeded.
    pub addresses: Vec<SocketAddr>,
    /// Why the last look-up failed, if it did.
    pub failure: Option<String>,
    pub advice: Advice,
    /// When the look-up that is under way began.
    asked_at: Option<Instant>,
}

type Records = HashMap<String, Record>;

#[derive(Debug, Clone)]
pub struct Names {
    environment: Environment,
    records: watch::Sender<Records>,
}

impl Names {
    pub fn new(environment: &Environment) -> Self {
        Self {
            environment: environment.clone(),
            records: watch::Sender::default(),
        }
    }

    pub fn record(&self, name: &str) -> Record {
        let mut record = self.records.borrow().get(name).cloned().unwrap_or_default();
        if let Ok(address) = name.parse() {
            (record.addresses, record.advice.heard_from) = (vec![address], None);
        }
        record
    }

    /// Starts a look-up, unless one is under way or `name` is an address already.
    pub fn refresh(&self, name: &str) {
        if name.parse::<SocketAddr>().is_ok() {
            return;
        }
        let mut is_idle = false;
        self.edit(name, |record| {
            is_idle = record.asked_at.is_none();
            record.asked_at.get_or_insert_with(Instant::now);
        });
        if is_idle {
            let look_up = self.clone().look_up(name.to_owned());
            self.environment.host.spawn_joined(look_up);
        }
    }

    async fn look_up(self, name: String) {
        let found = timeout(LOOK_UP_WITHIN, self.environment.network.resolve(&name)).await;
        let too_slow = |_| Err(io::Error::other("the look-up of its name has not ended"));
        self.edit(&name, |record| {
            (record.asked_at, record.failure) = (None, None);
            match found.unwrap_or_else(too_slow) {
                Ok(addresses) => record.addresses = addresses,
                Err(error) => record.failure = Some(error.to_string()),
            }
        });
    }

    /// Waits for the look-ups of `names` that are under way, but only briefly once any has an address.
    pub async fn settle(&self, names: &[impl AsRef<str>]) {
        let asked_at = || (names.iter()).filter_map(|it| self.record(it.as_ref()).asked_at);
        let is_known = || names.iter().any(|name| self.is_known(name.as_ref()));
        let mut changes = self.records.subscribe();
        let Some(mut grace_from) = asked_at().max() else {
            return;
        };
        // The overall limit is for a look-up whose task gets no turn.
        let end = grace_from + LOOK_UP_WITHIN + GRACE;
        while asked_at().next().is_some() {
            let is_known = is_known();
            let deadline = if is_known { grace_from + GRACE } else { end };
            if timeout_at(deadline, changes.changed()).await.is_err() {
                return;
            }
            if !is_known {
                grace_from = Instant::now();
            }
        }
    }

    /// Whether there is any address to try for `name`.
    pub fn is_known(&self, name: &str) -> bool {
        let record = self.record(name);
        !record.addresses.is_empty() || record.advice.heard_from.is_some()
    }

    pub fn advise(&self, name: &str, advice: Advice) {
        let known = self.records.borrow().get(name).map(|record| record.advice);
        if known.unwrap_or_default() != advice {
            self.edit(name, |record| record.advice = advice);
        }
    }

    fn edit(&self, name: &str, change: impl FnOnce(&mut Record)) {
        self.records.send_modify(|records| {
            if records.len() >= MAX_NAMES && !records.contains_key(name) {
                records.retain(|_, record| record.asked_at.is_some());
            }
            change(records.entry(name.to_owned()).or_default());
        });
    }
}
