//! An engine that runs one app after another.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use faro_client::{AppId, Codec, ErrorKind, NamedBlockOptions, ShuffleId};
use tokio::time::sleep;

use super::census::wait_until_gone;
use super::history::History;
use super::job::{HEARTBEATS, Job, RECOVERY};
use super::mix::{APP_QUOTA_BYTES, Mix, SMALL_TENANT, Work};
use super::names::Name;
use super::shuffle::Shuffle;
use crate::chance::{among, millis, one_in, pick};
use crate::story::tell_of;
use crate::{Engine, Node, World, now, wait_until};

const SHUFFLES: usize = 4;
const NAMES: usize = 2;
const LEASES: [Duration; 3] = [
    Duration::from_secs(10),
    Duration::from_secs(30),
    Duration::from_secs(120),
];

pub struct Worker<'a> {
    engine: &'a Engine,
    history: &'a History,
    mix: &'a Mix,
    run: Option<Run<'a>>,
    /// The id of the last app.
    last_id: Option<AppId>,
    /// Whether any run under that id has been removed.
    was_removed: bool,
    apps: u32,
}

struct Run<'a> {
    job: Job<'a>,
    shuffles: Vec<Shuffle>,
    names: Vec<Name>,
}

impl<'a> Worker<'a> {
    pub fn new(engine: &'a Engine, history: &'a History, mix: &'a Mix) -> Self {
        Self {
            engine,
            history,
            mix,
            run: None,
            last_id: None,
            was_removed: false,
            apps: 0,
        }
    }

    pub async fn work_while(&mut self, goes_on: &Cell<bool>) {
        while goes_on.get() {
            self.step().await;
            sleep(millis(20..=4000)).await;
        }
    }

    async fn step(&mut self) {
        let Some(Run {
            job,
            shuffles,
            names,
        }) = &mut self.run
        else {
            let old_id = self
                .last_id
                .clone()
                .filter(|_| self.mix.reuses_ids && one_in(2));
            let has_stale_id = old_id.is_some();
            let id = old_id.unwrap_or_else(|| self.new_id());
            return drop(self.open(id, has_stale_id).await);
        };
        let at = among(0..shuffles.len().max(1));
        match (pick(&self.mix.work), shuffles.len()) {
            (Work::NamedBlock, _) => names[among(0..NAMES)].use_once(job).await,
            (Work::NextApp, _) if one_in(4) => self.end_app().await,
            (Work::Write, ..SHUFFLES) | (_, 0) => {
                let id = ShuffleId(shuffles.len() as u32);
                if let Some(mut shuffle) = Shuffle::create(job, id).await {
                    shuffle.write(job).await;
                    shuffles.push(shuffle);
                }
            }
            (Work::Write, _) => drop(shuffles[at].write(job).await),
            (Work::Remove, _) => shuffles[at].remove(job).await,
            (Work::Read | Work::NextApp, _) => shuffles[at].read(job).await,
        }
    }

    fn new_id(&mut self) -> AppId {
        self.apps += 1;
        let tenant = pick(&[SMALL_TENANT, "a", "b", "c"]);
        format!("{tenant}/{}-{}", self.engine.machine.name, self.apps)
            .parse()
            .unwrap()
    }

    async fn open(&mut self, id: AppId, has_stale_id: bool) -> Result<(), String> {
        let (lease, renewed) = (pick(&LEASES), Cell::new(now()));
        tell_of(&id, format_args!("opens, with a lease of {lease:?}"));
        self.history.worst_moment.notify_waiters();
        let app = self
            .engine
            .client
            .open_app(id.clone(), lease)
            .await
            .map_err(|error| {
                tell_of(&id, format_args!("cannot open: {error}"));
                let is_full = self.mix.may_fill_up()
                    || self.history.has_had_disk_faults()
                    || (id.tenant() == Some(SMALL_TENANT) && error.to_string().contains("quota"));
                assert!(
                    error.kind() == ErrorKind::Retry || is_full || has_stale_id,
                    "{error}"
                );
                error.to_string()
            })?;
        let job = Job {
            engine: self.engine,
            history: self.history,
            mix: self.mix,
            app,
            lease,
            has_stale_id,
            follows_expiry: false,
            renewed,
            last_attempt: Cell::new(0),
        };
        self.run = Some(Run {
            job,
            shuffles: Vec::new(),
            names: (0..NAMES).map(Name::new).collect(),
        });
        self.was_removed &= self.last_id.as_ref() == Some(&id);
        self.last_id = Some(id);
        Ok(())
    }

    /// Removes the app, or leaves it to its lease as a driver does that has died.
    pub async fn end_app(&mut self) {
        let Some(Run { job, .. }) = self.run.take() else {
            return;
        };
        let is_removed = !one_in(3);
        tell_of(job.id(), if is_removed { "is removed" } else { "dies" });
        if is_removed {
            self.was_removed = true;
            self.history.worst_moment.notify_waiters();
            job.tolerate("its removal", job.app.remove().await);
        }
    }

    /// Checks every promise that still holds, once the cluster is calm.
    pub async fn audit(&mut self, world: &World) {
        let Some(Run {
            job,
            shuffles,
            names,
        }) = &mut self.run
        else {
            return;
        };
        for shuffle in shuffles.iter_mut() {
            shuffle.audit_reads(job).await;
        }
        if !job.is_sound() {
            return self.end_app().await;
        }
        for shuffle in shuffles.iter_mut() {
            shuffle.audit_copies(job, world).await;
        }
        if job.must_be_served() {
            for shuffle in shuffles.iter_mut() {
                shuffle.audit_writes(job).await;
            }
        }
        for name in names {
            name.audit(job).await;
        }
        job.note_renewed();
    }

    /// Once a calm cluster has removed its last app, the id must serve as a new one does. If the app
    /// has only expired, writes may still be refused, but none that is acknowledged may be removed.
    pub async fn reuse_id(&mut self, world: &World) {
        let Some(id) = self.last_id.clone() else {
            return;
        };
        let is_sure =
            |master: &Rc<Node>| master.uptime() > Some(LEASES[2] + Duration::from_secs(5));
        let follows_expiry = !self.was_removed && world.masters.iter().all(is_sure);
        match follows_expiry {
            true => wait_until_gone(world, &id).await,
            false => world.operator().remove_app(&id).await.unwrap(),
        }
        // A server that is gone may return with its part, so a master that knows it keeps the id taken.
        let is_free = follows_expiry || world.servers_ever() == world.servers().len();
        let id = if is_free { id } else { self.new_id() };
        wait_until(RECOVERY, "an id can be used again", async || {
            self.open(id.clone(), false).await
        })
        .await;
        let Run { job, .. } = self.run.as_mut().unwrap();
        job.follows_expiry = follows_expiry;
        let mut shuffle = wait_until(RECOVERY, "a shuffle is planned", async || {
            Shuffle::create(job, ShuffleId(0))
                .await
                .ok_or_else(String::new)
        })
        .await;
        assert!(
            shuffle.write(job).await || !job.must_be_served(),
            "a map has failed in a calm and empty cluster"
        );
        sleep(HEARTBEATS).await;
        shuffle.audit_reads(job).await;
        if job.has_quota() && !follows_expiry {
            assert_quota_holds(job).await;
        }
        job.app.remove().await.unwrap();
        self.run = None;
        wait_until_gone(world, &id).await;
    }
}

async fn assert_quota_holds(job: &Job<'_>) {
    let (content, mut options) = (
        vec![0; APP_QUOTA_BYTES as usize],
        NamedBlockOptions::default(),
    );
    options.codec = Codec::None;
    let put = job
        .client()
        .put_named_block(job.id(), "large", &content, &options);
    let error = put.await.expect_err("an app has passed its quota");
    assert!(error.to_string().contains("quota"), "{error}");
}
