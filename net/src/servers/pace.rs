//! How fast one server takes this process's slices, and how many of them it is given at a time.
//!
//! A low rate alone proves nothing, since this process's own link may be the limit. Servers that are
//! busy at the same time share that link, so rates are only compared with each other, and each
//! with the size of the crowd in which it was measured.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use faro_proto::wire::pb;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;
use tokio::time::Instant;

/// How far back a rate looks, in the time for which its server had work.
const MEMORY_SECONDS: f64 = 0.5;

/// A server that has had no work for this long is a stranger again.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(60);

/// A stranger is taken for slow, so that only one that is far slower loses work to it.
const STRANGER: Sample = Sample {
    seconds: 0.1,
    bytes: 0.1 * (4 << 20) as f64,
    crowd_seconds: 0.1,
};

/// A server is offered what it takes in this time, and at least a few large slices. More would only
/// hold its memory while they wait in this process.
const WINDOW_SECONDS: f64 = 0.5;
const LEAST_WINDOW_BYTES: usize = 16 << 20;

/// A server whose slices take this long is saturated, and counts as such for a while.
const SATURATED_SECONDS: f64 = 0.25;
const SATURATION: Duration = Duration::from_secs(10);

/// How long a server that lagged is passed over. It doubles while the server keeps lagging.
const SHORTEST_REST: Duration = Duration::from_secs(10);
const LONGEST_REST: Duration = Duration::from_secs(80);

/// Sums over the time for which a server had work, in which the past fades.
#[derive(Debug, Clone, Copy)]
struct Sample {
    seconds: f64,
    bytes: f64,
    /// Each second counts once for every server that was busy in it.
    crowd_seconds: f64,
}

/// What is known of the speed of one server's writes.
#[derive(Debug)]
pub struct Pace {
    /// How many of this process's servers have work.
    crowd: Arc<AtomicUsize>,
    state: Mutex<State>,
    /// Held by the first of the pushes that wait for the window.
    line: tokio::sync::Mutex<()>,
    eased: Notify,
}

#[derive(Debug)]
struct State {
    sample: Sample,
    sampled_at: Instant,
    is_stranger: bool,
    pushes: usize,
    /// The bytes of those pushes, and of the ones among them that are past the window.
    backlog_bytes: usize,
    offered_bytes: usize,
    /// The smoothed time of a push.
    push_seconds: f64,
    saturated_until: Instant,
    rests_until: Instant,
    rest: Duration,
    /// The last failure that those in line would meet too.
    shared_failure: Option<(Instant, pb::Failure)>,
    reports_progress: bool,
}

/// One slice in a server's backlog, until this is dropped.
pub(super) struct Ticket<'a> {
    pace: &'a Pace,
    bytes: usize,
    is_offered: bool,
    began: Instant,
}

impl Pace {
    pub(super) fn new(crowd: Arc<AtomicUsize>) -> Self {
        let now = Instant::now();
        let state = State {
            sample: STRANGER,
            sampled_at: now,
            is_stranger: true,
            pushes: 0,
            backlog_bytes: 0,
            offered_bytes: 0,
            push_seconds: 0.0,
            saturated_until: now,
            rests_until: now,
            rest: Duration::ZERO,
            shared_failure: None,
            reports_progress: true,
        };
        Self {
            crowd,
            state: Mutex::new(state),
            line: tokio::sync::Mutex::default(),
            eased: Notify::new(),
        }
    }

    /// Whether this server surely takes `times` as many bytes a second as `other` does.
    pub fn outruns(&self, other: &Self, times: f64) -> bool {
        let (_, at_most) = other.rates();
        let is_measured = other.state.lock().reports_progress;
        is_measured && self.rates().0 >= times * at_most
    }

    /// About how many seconds it would take for its backlog, and `bytes` more.
    pub fn seconds_for(&self, bytes: usize) -> f64 {
        let backlog_bytes = self.state.lock().backlog_bytes;
        (backlog_bytes + bytes) as f64 / self.rates().0
    }

    /// Whether it has had no slice of late, so that its rate is only a guess.
    pub fn is_stranger(&self) -> bool {
        self.sampled().is_stranger
    }

    /// Whether slices have queued for it of late.
    pub fn is_saturated(&self) -> bool {
        self.state.lock().saturated_until > Instant::now()
    }

    /// Whether it has lagged of late, so that others should get new slices.
    pub fn is_resting(&self) -> bool {
        self.state.lock().rests_until > Instant::now()
    }

    /// Notes that a slice was sent elsewhere because this server lagged.
    pub fn note_lag(&self) {
        let (mut state, now) = (self.state.lock(), Instant::now());
        if state.rests_until <= now {
            state.rest = match now < state.rests_until + state.rest {
                true => (state.rest * 2).min(LONGEST_REST),
                false => SHORTEST_REST,
            };
            state.rests_until = now + state.rest;
        }
    }

    /// Without reports, a slice counts only once it is whole, which is too coarse to prove a lag.
    pub(super) fn set_reports_progress(&self, reports_progress: bool) {
        self.state.lock().reports_progress = reports_progress;
    }

    /// Notes that so many more bytes have reached the server.
    pub(super) fn credit(&self, bytes: usize) {
        if bytes > 0 {
            self.sampled().sample.bytes += bytes as f64;
        }
    }

    /// Waits until the window has room for a slice. Fails as soon as one ahead of it does.
    pub(super) async fn admit(&self, bytes: usize) -> Result<Ticket<'_>, pb::Failure> {
        let mut ticket = self.enter(bytes);
        let _first = self.line.lock().await;
        loop {
            let eased = self.eased.notified();
            if ticket.try_offer()? {
                return Ok(ticket);
            }
            eased.await;
        }
    }

    fn enter(&self, bytes: usize) -> Ticket<'_> {
        let mut state = self.sampled();
        self.crowd
            .fetch_add(usize::from(state.pushes == 0), Relaxed);
        (state.is_stranger, state.sampled_at) = (false, Instant::now());
        state.pushes += 1;
        state.backlog_bytes += bytes;
        Ticket {
            pace: self,
            bytes,
            is_offered: false,
            began: Instant::now(),
        }
    }

    /// The least and the most bytes a second that it can be expected to take in today's crowd.
    fn rates(&self) -> (f64, f64) {
        let sample = self.sampled().sample;
        let crowd = self.crowd.load(Relaxed).max(1) as f64;
        let rate = (sample.bytes / sample.seconds).max(1.0);
        let if_link_bound = rate * sample.crowd_seconds / sample.seconds / crowd;
        (rate.min(if_link_bound), rate.max(if_link_bound))
    }

    /// The state, with its sample brought up to now.
    fn sampled(&self) -> MutexGuard<'_, State> {
        let (mut state, now) = (self.state.lock(), Instant::now());
        let elapsed = now - state.sampled_at;
        if state.pushes > 0 {
            let kept = (-elapsed.as_secs_f64() / MEMORY_SECONDS).exp();
            let (old, seconds) = (state.sample, MEMORY_SECONDS * (1.0 - kept));
            let crowd = self.crowd.load(Relaxed) as f64;
            state.sample = Sample {
                seconds: old.seconds * kept + seconds,
                bytes: old.bytes * kept,
                crowd_seconds: old.crowd_seconds * kept + crowd * seconds,
            };
            state.sampled_at = now;
        } else if elapsed > FORGOTTEN_AFTER {
            (state.sample, state.push_seconds, state.is_stranger) = (STRANGER, 0.0, true);
        }
        state
    }
}

impl Ticket<'_> {
    fn try_offer(&mut self) -> Result<bool, pb::Failure> {
        let mut state = self.pace.sampled();
        if let Some((_, failure)) = state
            .shared_failure
            .as_ref()
            .filter(|(at, _)| *at > self.began)
        {
            return Err(failure.clone());
        }
        let window = (WINDOW_SECONDS * state.sample.bytes / state.sample.seconds) as usize;
        self.is_offered = state.offered_bytes + self.bytes <= window.max(LEAST_WINDOW_BYTES);
        if self.is_offered {
            state.offered_bytes += self.bytes;
        }
        Ok(self.is_offered)
    }

    pub(super) fn succeed(self) {
        let mut state = self.pace.state.lock();
        state.push_seconds += (self.began.elapsed().as_secs_f64() - state.push_seconds) / 4.0;
        if state.push_seconds > SATURATED_SECONDS {
            state.saturated_until = Instant::now() + SATURATION;
        }
    }

    /// Ends with a failure that is the server's and not the slice's, so those in line share it.
    pub(super) fn fail(self, failure: &pb::Failure) {
        self.pace.state.lock().shared_failure = Some((Instant::now(), failure.clone()));
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        let mut state = self.pace.sampled();
        state.pushes -= 1;
        state.backlog_bytes -= self.bytes;
        if self.is_offered {
            state.offered_bytes -= self.bytes;
        }
        (self.pace.crowd).fetch_sub(usize::from(state.pushes == 0), Relaxed);
        self.pace.eased.notify_waiters();
    }
}
