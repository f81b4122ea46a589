//! An app's named blocks, beside the model of what each name may hold.

use std::time::Duration;

use faro_chaos::Model;
use faro_client::{Absence, Attempt, ErrorKind, NamedBlockOptions, Result};
use futures::future::join_all;

use super::history::{Loss, Promise};
use super::job::{Job, RECOVERY};
use crate::chance::{among, bits, one_in, pick, scaled};
use crate::story::{detail, tell_of};
use crate::{now, wait_until};

/// One put of a name, which may have taken effect even if it has failed.
struct Version {
    content: Vec<u8>,
    promise: Promise,
    is_acknowledged: bool,
    /// When a calm cluster last gave it. By then every master knew its holders.
    known: Option<Duration>,
    removal: Removal,
}

#[derive(PartialEq)]
enum Removal {
    None,
    /// The removal has failed, or the masters may not have known where to remove it.
    Unsure,
    Sure,
}

pub struct Name {
    text: String,
    versions: Vec<Version>,
    /// Whether a removal, or a put that met a rival, may have left a tombstone.
    has_tombstones: bool,
}

impl Version {
    /// Whether the cluster must still know of it.
    fn is_known(&self, job: &Job<'_>) -> bool {
        job.keeps(&self.promise)
            && self
                .known
                .is_some_and(|at| !job.history.has_forgotten_since(at))
    }

    fn is_promised(&self, job: &Job<'_>) -> bool {
        self.is_acknowledged && self.removal == Removal::None && job.keeps(&self.promise)
    }

    fn is_live(&self, job: &Job<'_>) -> bool {
        self.removal == Removal::None && self.is_known(job)
    }

    /// Whether a get may meet it. A removal is void once its tombstones may have been lost.
    fn may_exist(&self, job: &Job<'_>) -> bool {
        self.removal != Removal::Sure
            || !self.is_known(job)
            || (job.history).has_lost_since(&self.promise, &[Loss::Disks, Loss::Damage])
    }
}

impl Name {
    pub fn new(number: usize) -> Self {
        Self {
            text: format!("block-{number}"),
            versions: Vec::new(),
            has_tombstones: false,
        }
    }

    pub async fn use_once(&mut self, job: &Job<'_>) {
        job.history.worst_moment.notify_waiters();
        match among(0..6) {
            0 | 1 => self.put(job, pick(&[1, 1, 2])).await,
            2 => self.remove(job).await,
            _ => drop(self.get(job).await),
        }
    }

    /// Puts this many different contents at once.
    async fn put(&mut self, job: &Job<'_>, rivals: usize) {
        self.has_tombstones |= rivals > 1 || !self.versions.is_empty();
        let put = async |_| {
            let model = Model {
                seed: bits(),
                partitions: 1,
                mean_bytes: scaled(1..=job.mix.largest_shuffle_bytes / 8) as usize,
            };
            let content = [
                &bits().to_le_bytes()[..],
                &model.content(Attempt::default(), 0),
            ]
            .concat();
            let mut options = NamedBlockOptions::default();
            (options.level, options.replicas) = (pick(&job.mix.levels), pick(&job.mix.replicas));
            let promise = Promise::new(options.level, options.replicas);
            let outcome = job
                .client()
                .put_named_block(job.id(), &self.text, &content, &options)
                .await;
            detail(format_args!(
                "  {}: put of {} with {:x?} and {options:?}: {outcome:?}",
                job.id(),
                self.text,
                &content[..4]
            ));
            (content, promise, outcome)
        };
        let outcomes = join_all((0..rivals).map(put)).await;
        let winners = outcomes
            .iter()
            .filter(|(.., outcome)| outcome.is_ok())
            .count();
        let is_taken = self.versions.iter().any(|version| version.is_live(job));
        assert!(
            !is_taken || winners == 0,
            "{} of app {} has taken other bytes",
            self.text,
            job.id()
        );
        assert!(
            !job.history.is_calm.get() || !job.is_sound() || winners < 2,
            "both puts of {} of app {} have won",
            self.text,
            job.id()
        );
        for (content, promise, outcome) in outcomes {
            let is_acknowledged = outcome.is_ok();
            if says(&outcome, "holds other bytes") {
                continue;
            }
            // A put reads the versions that it finds, and any may be lost or removed by then.
            if !self.is_about_content(&outcome) {
                job.tolerate("a put", outcome);
            }
            self.versions.push(Version {
                content,
                promise,
                is_acknowledged,
                known: (is_acknowledged && job.history.is_calm.get()).then(now),
                removal: Removal::None,
            });
        }
    }

    async fn remove(&mut self, job: &Job<'_>) {
        self.has_tombstones = true;
        let outcome = job.client().remove_named_block(job.id(), &self.text).await;
        detail(format_args!(
            "  {}: removal of {}: {outcome:?}",
            job.id(),
            self.text
        ));
        let is_done = job.tolerate("a removal", outcome).is_some();
        for version in self
            .versions
            .iter_mut()
            .filter(|version| version.removal != Removal::Sure)
        {
            version.removal = match is_done && version.is_known(job) {
                true => Removal::Sure,
                false => Removal::Unsure,
            };
        }
    }

    /// The place of the version that it gets. It panics if that version must not be given.
    async fn get(&self, job: &Job<'_>) -> Result<usize, String> {
        let (name, app) = (&self.text, job.id());
        let outcome = job.client().get_named_block(app, name).await;
        let Ok(content) = &outcome else {
            let cause = outcome.as_ref().unwrap_err().to_string();
            assert!(
                !says(&outcome, "two contents") || self.has_rivals(job) || job.has_stale_id,
                "{cause}"
            );
            detail(format_args!("  {app}: {cause}"));
            if !self.is_about_content(&outcome) {
                job.tolerate("a get", outcome);
            }
            return Err(cause);
        };
        detail(format_args!("  {app}: {name} holds {:x?}", &content[..4]));
        let Some(at) = self
            .versions
            .iter()
            .position(|version| version.content == *content)
        else {
            assert!(
                job.has_stale_id,
                "{name} of app {app} holds bytes whose put was refused, or never made"
            );
            return Err("it holds what an earlier app has put".to_owned());
        };
        let given = &self.versions[at];
        assert!(
            given.may_exist(job),
            "{name} of app {app} has come back after its removal"
        );
        let mut live = self.versions.iter().filter(|version| version.is_live(job));
        assert!(
            given.is_live(job) || live.next().is_none(),
            "{name} of app {app} has changed"
        );
        Ok(at)
    }

    /// In a calm cluster, a name gives the content that is promised, or says that it has two.
    pub async fn audit(&mut self, job: &Job<'_>) {
        let is_promised = |version: &Version| version.is_promised(job);
        let what = format!("{} of app {} can be read", self.text, job.id());
        let given = wait_until(RECOVERY, &what, async || match self.get(job).await {
            Ok(at) => Ok(Some(at)),
            Err(cause)
                if cause.contains("two contents") || !self.versions.iter().any(is_promised) =>
            {
                Ok(None)
            }
            // A rival that has no promise may be damaged, and then nobody can tell that they agree.
            Err(cause) if cause.contains("is lost") && self.has_unpromised_rival(job) => {
                tell_of(job.id(), cause);
                Ok(None)
            }
            Err(cause) if job.history.blames_unheard_drain(&cause) => Ok(None),
            Err(cause) => Err(cause),
        })
        .await;
        if let Some(at) = given {
            let is_other =
                |(place, version): (usize, &Version)| place != at && is_promised(version);
            assert!(
                !self.versions.iter().enumerate().any(is_other),
                "{what}, but with other bytes than were acknowledged"
            );
            self.versions[at].known = self.versions[at].is_acknowledged.then(now);
        }
        if one_in(4) {
            self.remove(job).await;
        }
        if one_in(2) {
            self.put(job, pick(&[1, 2])).await;
        }
    }

    fn has_rivals(&self, job: &Job<'_>) -> bool {
        let mut existing = self.versions.iter().filter(|it| it.may_exist(job));
        existing.nth(1).is_some()
    }

    fn has_unpromised_rival(&self, job: &Job<'_>) -> bool {
        (self.versions.iter()).any(|it| it.may_exist(job) && !it.is_promised(job))
    }

    /// Whether an error concerns what the name holds, which this model judges for itself.
    fn is_about_content<T>(&self, outcome: &Result<T>) -> bool {
        let Err(error) = outcome else { return false };
        match error.absence() == Some(Absence::Removed) || says(outcome, "was removed") {
            true => self.has_tombstones,
            false => says(outcome, "two contents") || error.kind() == ErrorKind::Recompute,
        }
    }
}

fn says<T>(outcome: &Result<T>, words: &str) -> bool {
    outcome
        .as_ref()
        .is_err_and(|error| error.kind() == ErrorKind::Refused && error.to_string().contains(words))
}
