//! One run of an app, and which errors its calls may meet.

use std::cell::Cell;
use std::time::Duration;

use faro_client::{Absence, App, AppId, Client, ErrorKind, Result};

use super::history::{History, Promise};
use super::mix::{Mix, SMALL_TENANT};
use crate::story::tell_of;
use crate::{Engine, now};

/// How long a calm cluster may take to get over the faults before it, such as dead connections.
pub const RECOVERY: Duration = Duration::from_secs(300);

/// By then every server has reported twice.
pub const HEARTBEATS: Duration = Duration::from_millis(2500);

pub struct Job<'a> {
    pub engine: &'a Engine,
    pub history: &'a History,
    pub mix: &'a Mix,
    pub app: App,
    pub lease: Duration,
    /// Its id was in use before, and some node may not have seen that run end. The manual then
    /// promises no more than that a read which names its outputs is exact or loud.
    pub has_stale_id: bool,
    /// Its id is that of an expired app, whose removals some server may still go by.
    pub follows_expiry: bool,
    /// When its lease was last known to be live.
    pub renewed: Cell<Duration>,
    pub last_attempt: Cell<u64>,
}

impl Job<'_> {
    pub fn id(&self) -> &AppId {
        self.app.id()
    }

    pub fn client(&self) -> &Client {
        &self.engine.client
    }

    /// Whether nothing has happened that would allow the cluster to take its data for another's, or
    /// its driver for dead.
    pub fn is_sound(&self) -> bool {
        let isolation = self
            .history
            .isolation_since(&self.engine.machine, self.renewed.get());
        !self.has_stale_id && isolation <= self.lease / 4
    }

    pub fn has_quota(&self) -> bool {
        self.id().tenant() == Some(SMALL_TENANT)
    }

    /// Whether a calm cluster has no reason to refuse its writes.
    pub fn must_be_served(&self) -> bool {
        !(self.has_quota() || self.follows_expiry || self.mix.may_fill_up())
    }

    pub fn keeps(&self, promise: &Promise) -> bool {
        self.is_sound() && self.history.keeps(promise)
    }

    pub fn note_renewed(&self) {
        self.renewed.set(now());
    }

    /// Faults may fail a call, but they never make it invalid, or live data removed.
    pub fn tolerate<T>(&self, call: &str, result: Result<T>) -> Option<T> {
        let error = match result {
            Ok(value) => return Some(value),
            Err(error) => error,
        };
        tell_of(self.id(), format_args!("{call} fails: {error}"));
        let is_allowed = match error.kind() {
            ErrorKind::Retry => true,
            ErrorKind::Recompute => self.has_stale_id || error.absence() != Some(Absence::Removed),
            ErrorKind::Refused => {
                self.has_stale_id
                    || (self.follows_expiry && error.to_string().contains("was removed"))
                    || (self.has_quota() && error.to_string().contains("quota"))
            }
            _ => false,
        };
        assert!(
            is_allowed,
            "no fault excuses this {:?} of {call}: {error}",
            error.kind()
        );
        None
    }
}
