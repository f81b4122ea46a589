//! Looks after the object store, whose data belongs to no server: renews the leases that are kept
//! there, and deletes what has been removed or has expired.
//!
//! Only a server that a master has just appointed does this, so one that is cut off touches nothing.
//! It needs the same proof as for its own disks, and the deadline in the object store must have
//! passed too.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use faro_blockstore::{Bucket, BucketApp, Error};
use faro_host::Host;
use faro_net::Masters;
use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use crate::common::awake_clock::{AwakeClock, lease_from_ms};
use crate::common::single_flight::detach;
use crate::server::leases::{Lease, addresses_by_name};

/// How long a server stays the keeper after a master has last said that it is.
const APPOINTMENT: Duration = Duration::from_secs(3);
const LOOK_EVERY: Duration = Duration::from_millis(500);
const LIST_EVERY: Duration = Duration::from_secs(10);

/// A removed shuffle may be listed again because it was rewritten, or because a straggler has added
/// to it. The two look alike and only the latter needs a purge, so that is seldom repeated.
const PURGE_AGAIN_AFTER: Duration = Duration::from_secs(600);

struct Kept {
    lease: Lease,
    shuffles: Vec<ShuffleId>,
    /// The removals that masters have told of, and when each was last carried out.
    marks: HashMap<ShuffleId, (u64, Option<Instant>)>,
}

#[derive(Default)]
struct State {
    appointed_at: Option<Instant>,
    apps: HashMap<AppId, Kept>,
}

pub struct Keeper {
    host: Host,
    bucket: Bucket,
    clock: Arc<AwakeClock>,
    masters: Arc<Masters>,
    state: Mutex<State>,
    /// Held during each deletion. Otherwise an early one could still be under way after a later one
    /// has ended, and take the data of a new app with the same id.
    working: Arc<tokio::sync::Mutex<()>>,
}

impl Keeper {
    pub fn start(
        host: &Host,
        bucket: Bucket,
        clock: Arc<AwakeClock>,
        masters: Arc<Masters>,
    ) -> Arc<Self> {
        let (state, working) = Default::default();
        let keeper = Arc::new(Self {
            host: host.clone(),
            bucket,
            clock,
            masters,
            state,
            working,
        });
        host.spawn("the keeper", keeper.clone().run());
        keeper
    }

    pub fn report(&self) -> Vec<pb::HeldApp> {
        let state = self.state.lock();
        let held = state.apps.iter().map(|(app, kept)| pb::HeldApp {
            app: app.as_str().to_owned(),
            lease_ms: kept.lease.length.as_millis() as u64,
            kept_shuffles: kept.shuffles.iter().map(|shuffle| shuffle.0).collect(),
        });
        held.collect()
    }

    /// Takes in a master's answer to a report that was built at `asked_at`, and ended with `held`.
    pub fn hear(
        &self,
        master: SocketAddr,
        held: &[pb::HeldApp],
        orders: &pb::Orders,
        asked_at: Instant,
    ) {
        let mut state = self.state.lock();
        state.appointed_at = state.appointed_at.max(orders.keeper.then_some(asked_at));
        for (held, verdict) in held.iter().rev().zip(orders.verdicts.iter().rev()) {
            if let Some(kept) = state.find(&held.app) {
                kept.lease.hear(master, verdict, asked_at, self.clock.now());
            }
        }
        for removal in &orders.purges {
            if let Some(kept) = state.find(&removal.app) {
                let known = kept.marks.entry(ShuffleId(removal.shuffle)).or_default();
                *known = (*known).max((removal.mark, None));
            }
        }
    }

    /// Deletes an app, or one of its shuffles up to a mark. A deletion that has begun outlasts its
    /// caller. One whose caller gives up sooner is left to the rounds, so that none pile up.
    pub async fn purge(
        self: Arc<Self>,
        app: AppId,
        shuffle: Option<(ShuffleId, u64)>,
    ) -> Result<(), Error> {
        let alone = self.working.clone().lock_owned().await;
        detach(&self.host.clone(), async move {
            let _alone = alone;
            match shuffle {
                Some((shuffle, mark)) => self.bucket.purge_shuffle(&app, shuffle, mark).await,
                None => self.purge_app(&app).await,
            }
        })
        .await
    }

    /// Whether anything of an app is left, once no deletion is under way.
    pub async fn holds(&self, app: &AppId) -> Result<bool, Error> {
        let _alone = self.working.lock().await;
        let listed = self.bucket.apps().await?;
        Ok(listed.iter().any(|stored| stored.app == *app))
    }

    async fn purge_app(&self, app: &AppId) -> Result<(), Error> {
        self.bucket.purge_app(app).await?;
        self.state.lock().apps.remove(app);
        Ok(())
    }

    async fn run(self: Arc<Self>) {
        let (mut last_round, mut failing) = (None::<Instant>, false);
        loop {
            sleep(LOOK_EVERY).await;
            if !self.is_appointed() {
                self.state.lock().apps.clear();
                last_round = None;
                continue;
            }
            let masters = addresses_by_name(&self.masters).await;
            let has_work =
                |kept: &Kept| self.has_ended(kept, &masters) || kept.marks_due().next().is_some();
            let is_urgent = !failing && self.state.lock().apps.values().any(has_work);
            if is_urgent || last_round.is_none_or(|at| at.elapsed() >= LIST_EVERY) {
                let round = self.round(&masters).await;
                failing = round
                    .inspect_err(|error| tracing::warn!("cannot tidy the object store: {error}"))
                    .is_err();
                last_round = Some(Instant::now());
            }
        }
    }

    fn is_appointed(&self) -> bool {
        let appointed_at = self.state.lock().appointed_at;
        appointed_at.is_some_and(|at| at.elapsed() < APPOINTMENT)
    }

    fn has_ended(&self, kept: &Kept, masters: &[Vec<SocketAddr>]) -> bool {
        kept.lease
            .has_ended(masters, self.clock.now(), Instant::now())
    }

    /// One app's failure does not keep the others waiting.
    async fn round(&self, masters: &[Vec<SocketAddr>]) -> Result<(), Error> {
        let listed = self.bucket.apps().await?;
        let (now, wall_clock) = (self.clock.now(), self.host.wall_clock());
        self.state.lock().take_in(&listed, now, wall_clock);
        let mut outcome = Ok(());
        for stored in listed.iter().take_while(|_| self.is_appointed()) {
            outcome = outcome.and(self.tend(stored, masters).await);
        }
        outcome
    }

    async fn tend(&self, stored: &BucketApp, masters: &[Vec<SocketAddr>]) -> Result<(), Error> {
        let (_alone, app) = (self.working.lock().await, &stored.app);
        let (has_ended, length, deadline, marks);
        {
            let state = self.state.lock();
            let Some(kept) = state.apps.get(app) else {
                return Ok(());
            };
            (has_ended, length) = (self.has_ended(kept, masters), kept.lease.length);
            deadline = self.host.wall_clock() + kept.lease.remaining(self.clock.now());
            marks = Vec::from_iter(kept.marks_due());
        }
        if has_ended {
            tracing::info!("deleting app {app} from the object store");
            return self.purge_app(app).await;
        }
        let gain = deadline.duration_since(stored.deadline).unwrap_or_default();
        if gain > length / 4 && deadline > self.host.wall_clock() {
            self.bucket.set_lease(app, length, deadline).await?;
        }
        for (shuffle, mark) in marks {
            self.bucket.purge_shuffle(app, shuffle, mark).await?;
            if let Some(kept) = self.state.lock().apps.get_mut(app) {
                kept.marks.insert(shuffle, (mark, Some(Instant::now())));
            }
        }
        Ok(())
    }
}

impl State {
    fn find(&mut self, app: &str) -> Option<&mut Kept> {
        self.apps.get_mut(&AppId::new(app).ok()?)
    }

    fn take_in(&mut self, listed: &[BucketApp], now: Duration, wall_clock: SystemTime) {
        let mut before = std::mem::take(&mut self.apps);
        for stored in listed {
            let length = lease_from_ms(stored.lease_length.as_millis() as u64);
            let remaining = stored.deadline.duration_since(wall_clock).ok();
            let deadline =
                remaining.map_or(Duration::ZERO, |remaining| now + remaining.min(length));
            let mut kept = before.remove(&stored.app).unwrap_or_else(|| Kept {
                lease: Lease::new(length, now, Instant::now()),
                shuffles: Vec::new(),
                marks: HashMap::new(),
            });
            kept.lease.extend(length, deadline);
            kept.marks
                .retain(|shuffle, _| stored.shuffles.contains(shuffle));
            kept.shuffles.clone_from(&stored.shuffles);
            self.apps.insert(stored.app.clone(), kept);
        }
    }
}

impl Kept {
    fn marks_due(&self) -> impl Iterator<Item = (ShuffleId, u64)> {
        let is_due =
            |done: &Option<Instant>| done.is_none_or(|at| at.elapsed() >= PURGE_AGAIN_AFTER);
        let due = self.marks.iter().filter(move |(_, (_, done))| is_due(done));
        due.map(|(&shuffle, &(mark, _))| (shuffle, mark))
    }
}
