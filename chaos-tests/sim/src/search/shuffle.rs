//! One shuffle as an engine uses it, beside the model of what it must hold.

use std::collections::BTreeMap;
use std::ops::Range;

use faro_chaos::Model;
use faro_client::{
    Attempt, Buffering, Codec, MapOutput, ReadRequest, Result, ShuffleHandle, ShuffleId,
    ShuffleOptions, WriterOptions,
};
use futures::future::join_all;
use tokio::time::timeout;

use super::census::Census;
use super::history::{Loss, Promise};
use super::job::{Job, RECOVERY};
use crate::chance::{among, bits, millis, one_in, pick, scaled};
use crate::story::detail;
use crate::{World, wait_until};

pub struct Shuffle {
    handle: ShuffleHandle,
    model: Model,
    maps: u32,
    /// Every attempt that has succeeded, and has not been found lost.
    stored: BTreeMap<Attempt, (MapOutput, Promise)>,
    /// The highest attempt id that has been removed.
    mark: Option<u64>,
}

impl Shuffle {
    pub async fn create(job: &Job<'_>, id: ShuffleId) -> Option<Self> {
        let mut options = ShuffleOptions::new(among(1..=12), pick(&[1, 3, 3, 20, 20, 300]));
        (options.level, options.replicas) = (pick(&job.mix.levels), pick(&job.mix.replicas));
        let largest = job.mix.largest_shuffle_bytes;
        let mean_bytes =
            scaled(largest / 100..=largest) / u64::from(options.maps * options.partitions);
        let model = Model {
            seed: bits(),
            partitions: options.partitions,
            mean_bytes: mean_bytes.max(1) as usize,
        };
        detail(format_args!(
            "  {}: shuffle {id} has {options:?} and {model:?}",
            job.id()
        ));
        let handle = job.tolerate("a plan", job.app.create_shuffle(id, &options).await)?;
        Some(Self {
            handle,
            model,
            maps: options.maps,
            stored: BTreeMap::new(),
            mark: None,
        })
    }

    /// Runs the maps that have no output, some of them twice at once. Says whether all now have one.
    pub async fn write(&mut self, job: &Job<'_>) -> bool {
        let has_output =
            |stored: &BTreeMap<Attempt, _>, map| stored.keys().any(|attempt| attempt.map == map);
        let lacking = (0..self.maps).filter(|&map| !has_output(&self.stored, map));
        let attempts: Vec<_> = lacking
            .flat_map(|map| vec![map; pick(&[1, 1, 1, 2])])
            .collect();
        job.history.worst_moment.notify_waiters();
        for wave in attempts.chunks(among(1..=6)) {
            let written = join_all(wave.iter().map(|&map| self.attempt(job, map))).await;
            self.stored.extend(
                written
                    .into_iter()
                    .flatten()
                    .map(|stored| (stored.0.attempt(), stored)),
            );
        }
        (0..self.maps).all(|map| has_output(&self.stored, map))
    }

    async fn attempt(&self, job: &Job<'_>, map: u32) -> Option<(MapOutput, Promise)> {
        job.last_attempt.update(|id| id + 1);
        let attempt = Attempt {
            map,
            id: job.last_attempt.get(),
        };
        let mut options = WriterOptions::default();
        options.codec = pick(&[
            Codec::None,
            Codec::None,
            Codec::Lz4,
            Codec::Lz4,
            Codec::Snappy,
            Codec::Zstd,
        ]);
        options.buffering = pick(&[Buffering::Sort, Buffering::Bypass, Buffering::Ordered]);
        let promise = Promise::new(self.handle.level(), self.handle.replicas());
        let writing = self
            .model
            .write(job.client(), &self.handle, attempt, &options);
        let written = match !job.history.is_calm.get() && one_in(20) {
            // The engine kills the task.
            true => timeout(millis(1..=100), writing).await.ok()?,
            false => writing.await,
        };
        let output = job.tolerate("a map", written)?;
        detail(format_args!(
            "  {}: {attempt} of shuffle {} is stored",
            job.id(),
            self.handle.shuffle()
        ));
        Some((output, promise))
    }

    /// Reads some partitions of one attempt of each map. What is lost runs again, as in Spark.
    pub async fn read(&mut self, job: &Job<'_>) {
        let winners: BTreeMap<_, _> = (self.stored.iter())
            .map(|(attempt, (output, _))| (attempt.map, output.clone()))
            .collect();
        let start = among(0..self.model.partitions);
        let partitions = start..among(start + 1..=self.model.partitions);
        let outcome = self
            .fetch(job, &Vec::from_iter(winners.into_values()), partitions)
            .await;
        let lost = outcome
            .as_ref()
            .err()
            .and_then(|error| Some(error.missing()?.attempt));
        job.tolerate("a read", outcome);
        if let Some(lost) = lost {
            let attempts: Vec<_> = self.stored.keys().copied().collect();
            let missing = job.client().missing(&self.handle, &attempts).await.unwrap();
            for attempt in missing.into_iter().chain([lost]) {
                // One that is promised stays in the model, so that the next audit looks for it.
                if self
                    .stored
                    .get(&attempt)
                    .is_some_and(|(_, promise)| !job.keeps(promise))
                {
                    self.stored.remove(&attempt);
                }
            }
            self.write(job).await;
        }
    }

    /// Panics on a wrong byte.
    async fn fetch(
        &self,
        job: &Job<'_>,
        outputs: &[MapOutput],
        partitions: Range<u32>,
    ) -> Result<usize> {
        let mut request = ReadRequest::new(partitions.clone());
        let names_only_ids = !job.has_stale_id && one_in(2);
        for output in outputs {
            if !names_only_ids {
                request.expect_output(output);
                continue;
            }
            for partition in partitions
                .clone()
                .filter(|&at| output.sizes()[at as usize] > 0)
            {
                request.expect(output.attempt(), partition);
            }
        }
        let (is_ordered, mut last) = (one_in(2), None);
        if is_ordered {
            request.in_order();
        }
        let check_order = async |attempt: Attempt, partition| {
            let place = Some((partition, attempt));
            assert!(
                !is_ordered || last <= place,
                "{place:?} came after {last:?}"
            );
            last = place;
        };
        let reader = job.client().reader(&self.handle, request)?;
        self.model
            .verify(reader, outputs, partitions, check_order)
            .await
    }

    /// Removes all attempts so far. The shuffle can be written again afterwards.
    pub async fn remove(&mut self, job: &Job<'_>) {
        let (id, mark) = (self.handle.shuffle(), job.last_attempt.get());
        detail(format_args!(
            "  {}: removes shuffle {id} up to {mark}",
            job.id()
        ));
        self.stored.clear();
        self.mark = Some(mark);
        job.history.worst_moment.notify_waiters();
        job.tolerate("a removal", job.app.remove_shuffle(id, mark).await);
    }

    /// In a calm cluster, all that is promised can be read.
    pub async fn audit_reads(&mut self, job: &Job<'_>) {
        wait_until(RECOVERY, "promised data can be read", async || {
            loop {
                let outputs: Vec<_> = self
                    .stored
                    .values()
                    .map(|(output, _)| output.clone())
                    .collect();
                let Err(error) = self.fetch(job, &outputs, 0..self.model.partitions).await else {
                    return Ok(());
                };
                match error.missing().map(|missing| missing.attempt) {
                    Some(lost) if !job.keeps(&self.stored[&lost].1) => {
                        detail(format_args!("  {}: may lose this: {error}", job.id()));
                        let _ = job.tolerate::<()>("a read", Err(error));
                        let attempts: Vec<_> = self.stored.keys().copied().collect();
                        let missing = job.client().missing(&self.handle, &attempts).await.unwrap();
                        self.stored.retain(|attempt, (_, promise)| {
                            job.keeps(promise) || !(*attempt == lost || missing.contains(attempt))
                        });
                    }
                    Some(lost) => return Err(format!("{error}, with {:?}", self.stored[&lost].1)),
                    None => return Err(error.to_string()),
                }
            }
        })
        .await;
    }

    /// In a calm cluster, a map can be written again.
    pub async fn audit_writes(&mut self, job: &Job<'_>) {
        let map = among(0..self.maps);
        let stored = wait_until(RECOVERY, "a map succeeds", async || {
            let attempt = self.attempt(job, map).await;
            attempt.ok_or_else(|| format!("map {map} of app {} fails", job.id()))
        })
        .await;
        self.stored.insert(stored.0.attempt(), stored);
    }

    /// In a calm cluster, removed attempts go, and repair gives the others their replicas back.
    pub async fn audit_copies(&mut self, job: &Job<'_>, world: &World) {
        let (shuffle, replicas) = (self.handle.shuffle(), self.handle.replicas() as usize);
        // The bucket's data has no replicas, and damaged slices are not copied.
        let is_repaired = |promise: &Promise| {
            job.keeps(promise)
                && !job.mix.may_fill_up()
                && world.bucket.is_none()
                && !job.history.has_lost_since(promise, &[Loss::Damage])
        };
        wait_until(RECOVERY, "each attempt has the copies that it should", async || {
            let census = Census::take(world, job.id(), shuffle).await?;
            if let Some(attempt) = census.attempts().find(|attempt| Some(attempt.id) <= self.mark) {
                return Err(format!("{attempt} of shuffle {shuffle} of app {} was removed", job.id()));
            }
            for (attempt, (_, promise)) in &self.stored {
                if is_repaired(promise) && census.copies(*attempt) < replicas {
                    return Err(format!("{attempt} of shuffle {shuffle} of app {} has {} of {replicas} replicas", job.id(), census.copies(*attempt)));
                }
            }
            Ok(())
        })
        .await;
        for (attempt, (_, promise)) in self
            .stored
            .iter_mut()
            .filter(|(_, (_, promise))| is_repaired(promise))
        {
            if job.history.servers_lost(promise) > 0 {
                detail(format_args!(
                    "  {}: {attempt} of shuffle {shuffle} is repaired",
                    job.id()
                ));
            }
            promise.note_replicated();
        }
    }
}
