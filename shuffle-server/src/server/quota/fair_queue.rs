//! Shares a server's bandwidth among apps.
//!
//! An app that is alone takes what it likes. Beside apps that have had less than it of late, it may
//! have only a part of the bytes that can be in service, however many tasks it has. The rest of its
//! requests wait here, and not in the queues for memory, disks and sockets, where they would be ahead
//! of everybody else's. The others count by their speed, so apps that merely trickle cost it nothing.
//!
//! An even share would still double a short job's time where processors are the limit. So a very busy
//! app also slows down for a newcomer, until that has had half as much as it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use faro_proto::AppId;
use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedMutexGuard};
use tokio::time::{Instant, sleep, timeout};

const CAPACITY_BYTES_PER_CORE: usize = 4 << 20;

/// How far back the bytes reach that decide which app gives way, and those that decide how much.
const HISTORY: Duration = Duration::from_secs(2);
const PRESENT: Duration = Duration::from_millis(50);

/// How long after its last request an app is forgotten.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(10);

/// A request counts against its app's share for at most this long, so that one stalled client cannot
/// hold up its whole app.
const LAPSE: Duration = Duration::from_millis(100);

/// An app that slows down takes this long for the capacity, which comes to 200 MiB/s for each core.
const SLOWED_ROUND: Duration = Duration::from_millis(20);

/// Timers are too coarse for shorter pauses, so those are saved up.
const SHORTEST_PAUSE: Duration = Duration::from_millis(4);

#[derive(Debug, Clone, Copy)]
pub enum Direction {
    Write,
    Read,
}

pub struct FairQueue {
    capacity_bytes: usize,
    /// When idle apps were last forgotten, and the apps that are left.
    apps: Mutex<(Instant, HashMap<AppId, Arc<App>>)>,
}

struct App {
    usage: Mutex<Usage>,
    /// One for each [`Direction`].
    queues: [Queue; 2],
}

/// An app's bytes, which fade over the [`HISTORY`] and over the [`PRESENT`].
#[derive(Clone, Copy)]
struct Usage {
    history: f64,
    present: f64,
    at: Instant,
}

#[derive(Default)]
struct Queue {
    head: Arc<tokio::sync::Mutex<()>>,
    service: Mutex<Service>,
    eased: Notify,
}

#[derive(Default)]
struct Service {
    /// By ticket, so oldest first.
    requests: BTreeMap<u64, (Instant, usize)>,
    last_ticket: u64,
    last_page_bytes: usize,
    owed_pause: Duration,
}

/// One request's place in service, until it is dropped.
pub struct Turn {
    app: Arc<App>,
    direction: Direction,
    ticket: u64,
}

impl FairQueue {
    pub fn new(cores: usize) -> Self {
        Self {
            capacity_bytes: cores * CAPACITY_BYTES_PER_CORE,
            apps: Mutex::new((Instant::now(), HashMap::new())),
        }
    }

    /// A read's size is not known yet, so it counts as large as the app's last. For as long as the
    /// guard is held, the app's next request in this direction waits.
    pub async fn take(
        &self,
        app: &AppId,
        direction: Direction,
        bytes: Option<usize>,
    ) -> (Turn, OwnedMutexGuard<()>) {
        let app = self.app(app);
        let queue = &app.queues[direction as usize];
        let head = queue.head.clone().lock_owned().await;
        if self.must_slow_down(&app) {
            let pause = queue.service.lock().pause_for(bytes, self.capacity_bytes);
            if let Some(pause) = pause {
                sleep(pause).await;
            }
        }
        let ticket = loop {
            let eased = queue.eased.notified();
            let fits = |in_service| self.is_within_share(&app, in_service);
            if let Some(ticket) = queue.service.lock().enter(bytes, fits) {
                break ticket;
            }
            let _ = timeout(LAPSE / 4, eased).await;
        };
        app.note_bytes(bytes.unwrap_or(0));
        let turn = Turn {
            app,
            direction,
            ticket,
        };
        (turn, head)
    }

    fn app(&self, id: &AppId) -> Arc<App> {
        let ((swept_at, apps), now) = (&mut *self.apps.lock(), Instant::now());
        if now - *swept_at >= FORGOTTEN_AFTER {
            *swept_at = now;
            let is_recent = |app: &App| now - app.usage.lock().at < FORGOTTEN_AFTER;
            apps.retain(|_, app| Arc::strong_count(app) > 1 || is_recent(app));
        }
        let new = || App {
            usage: Mutex::new(Usage {
                history: 0.0,
                present: 0.0,
                at: now,
            }),
            queues: Default::default(),
        };
        let app = apps.entry(id.clone()).or_insert_with(|| Arc::new(new()));
        app.clone()
    }

    /// A newcomer moves half as fast as `app` has of late, but has had less than half its bytes. No
    /// app that keeps a steady pace does both, so a slow neighbour leaves no capacity unused.
    fn must_slow_down(&self, app: &App) -> bool {
        let now = Instant::now();
        let history = app.usage.lock().faded(now).history;
        if history <= self.capacity_bytes as f64 * HISTORY.div_duration_f64(SLOWED_ROUND) {
            return false;
        }
        let is_newcomer = |other: Usage| {
            let history_at_this_pace = other.present * HISTORY.div_duration_f64(PRESENT);
            other.history < history / 2.0 && history / 2.0 <= history_at_this_pace
        };
        let apps = &self.apps.lock().1;
        (apps.values()).any(|other| is_newcomer(other.usage.lock().faded(now)))
    }

    /// Each lighter app counts as one rival, or as less if it is slower. Beside whole rivals the
    /// capacity is divided evenly, and as they dwindle the share grows without bound.
    fn is_within_share(&self, app: &App, bytes: usize) -> bool {
        let (apps, now) = (&self.apps.lock().1, Instant::now());
        if bytes <= self.capacity_bytes / apps.len() {
            return true;
        }
        let own = app.usage.lock().faded(now);
        let usages = apps.values().map(|other| other.usage.lock().faded(now));
        let lighter = usages.filter(|other| other.history < own.history);
        let rivals: f64 = lighter
            .map(|other| (other.present / own.present.max(1.0)).min(1.0))
            .sum();
        bytes as f64 * (rivals + rivals.min(1.0)) <= self.capacity_bytes as f64
    }
}

impl App {
    fn note_bytes(&self, bytes: usize) {
        let mut usage = self.usage.lock();
        *usage = usage.faded(Instant::now());
        usage.history += bytes as f64;
        usage.present += bytes as f64;
    }
}

impl Usage {
    fn faded(self, now: Instant) -> Self {
        let kept = |span| (-(now - self.at).div_duration_f64(span)).exp();
        Self {
            history: self.history * kept(HISTORY),
            present: self.present * kept(PRESENT),
            at: now,
        }
    }
}

impl Service {
    fn pause_for(&mut self, bytes: Option<usize>, capacity_bytes: usize) -> Option<Duration> {
        let rounds = bytes.unwrap_or(self.last_page_bytes) as f64 / capacity_bytes as f64;
        self.owed_pause += SLOWED_ROUND.mul_f64(rounds);
        (self.owed_pause >= SHORTEST_PAUSE).then(|| std::mem::take(&mut self.owed_pause))
    }

    /// `fits` says whether the app may have so many bytes in service. One request it always may.
    fn enter(&mut self, bytes: Option<usize>, fits: impl FnOnce(usize) -> bool) -> Option<u64> {
        let (bytes, now) = (bytes.unwrap_or(self.last_page_bytes), Instant::now());
        let newest_first = self.requests.values().rev();
        let counted = newest_first.take_while(|(since, _)| now - *since < LAPSE);
        let in_service: usize = counted.map(|(_, bytes)| bytes).sum();
        if in_service > 0 && !fits(in_service + bytes) {
            return None;
        }
        self.last_ticket += 1;
        self.requests.insert(self.last_ticket, (now, bytes));
        Some(self.last_ticket)
    }
}

impl Turn {
    fn queue(&self) -> &Queue {
        &self.app.queues[self.direction as usize]
    }

    /// Notes the size that a read has turned out to have.
    pub fn resize(&self, bytes: usize) {
        self.app.note_bytes(bytes);
        let mut service = self.queue().service.lock();
        service.last_page_bytes = bytes;
        if let Some((_, counted)) = service.requests.get_mut(&self.ticket) {
            *counted = bytes;
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.queue().service.lock().requests.remove(&self.ticket);
        self.queue().eased.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    /// How many slices of 1 MiB an app gets through in `span`, if each takes it `every`.
    async fn slices(queue: &FairQueue, app: &str, every: Duration, span: Duration) -> u32 {
        let (app, began, mut count) = (AppId::new(app).unwrap(), Instant::now(), 0);
        while began.elapsed() < span {
            drop(queue.take(&app, Direction::Write, Some(1 << 20)).await);
            sleep(every).await;
            count += 1;
        }
        count
    }

    #[tokio::test(start_paused = true)]
    async fn a_flood_slows_down_for_a_newcomer_but_not_for_a_steady_neighbour() {
        let (ms, second) = (Duration::from_millis(1), Duration::from_secs(1));
        for neighbour_every in [ms, 3 * ms, 50 * ms] {
            let queue = FairQueue::new(1);
            let both = |span| {
                let neighbour = slices(&queue, "neighbour", neighbour_every, span);
                futures::future::join(slices(&queue, "flood", ms, span), neighbour)
            };
            assert_eq!(slices(&queue, "flood", ms, 5 * second).await, 5000);
            let (flood, neighbour) = both(second / 2).await;
            assert_eq!(
                neighbour,
                500_u32.div_ceil(neighbour_every.as_millis() as u32)
            );
            match neighbour_every == ms {
                true => assert!((80..160).contains(&flood), "{flood} slices"),
                false => assert_eq!(flood, 500),
            }
            both(2 * second).await;
            assert_eq!(both(second).await.0, 1000);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_flood_gives_way_only_to_a_lighter_app_that_is_busy() {
        let fair_queue = FairQueue::new(2);
        let [flood, small] = ["flood", "small"].map(|id| AppId::new(id).unwrap());
        let quarter = fair_queue.capacity_bytes / 4;
        let take = |app, bytes| fair_queue.take(app, Direction::Write, Some(bytes));
        let burst = |app, bytes| {
            let turns = (0..10).map_while(|_| Some(take(app, bytes).now_or_never()?.0));
            Vec::from_iter(turns)
        };
        for _ in 0..3 {
            assert_eq!(burst(&flood, quarter).len(), 10);
        }
        tokio::time::advance(HISTORY / 4).await;
        assert_eq!(burst(&small, quarter).len(), 10);
        let held = burst(&flood, quarter);
        assert_eq!(held.len(), 2);

        tokio::time::advance(LAPSE).await;
        assert_eq!(burst(&small, quarter / 4).len(), 10);
        assert_eq!(
            burst(&flood, quarter).len(),
            2,
            "stalled requests have lapsed"
        );

        tokio::time::advance(HISTORY / 4).await;
        assert_eq!(burst(&small, 200).len(), 10);
        assert_eq!(burst(&flood, quarter).len(), 10, "a trickle is no rival");
    }
}
