//! A store on simulated disks, and the random steps that are taken on it.

use std::time::Duration;

use faro_blockstore::{BlockStore, Error, ErrorKind, Lease, Page};
use faro_proto::{AppId, Attempt, SliceName};
use futures::future::join_all;
use rand::RngExt;
use tokio::time::{sleep, timeout};

use super::inputs::{self, Inputs};
use super::oracle::{Hold, Oracle};
use crate::sim::{self, DiskFaults, FaultyDisk};
use crate::support::{Blocks, blocks_of, kind, read_all, until_empty};

pub struct World {
    inputs: Inputs,
    pub disks: Vec<FaultyDisk>,
    store: BlockStore,
    oracle: Oracle,
    /// A page that is held across steps, and what it read at first.
    pinned: Option<(Page, Blocks)>,
    pub evicted_bytes: u64,
    pub merged_bytes: u64,
    /// How many stops have left slices to the journal.
    pub journaled_stops: u64,
}

impl World {
    pub async fn new(seed: u64) -> Self {
        let disks: Vec<_> = (0..=seed % 3)
            .map(|disk| FaultyDisk::new(seed * 3 + disk))
            .collect();
        Self {
            inputs: Inputs::new(seed),
            store: sim::open(&disks).await,
            disks,
            oracle: Oracle::default(),
            pinned: None,
            evicted_bytes: 0,
            merged_bytes: 0,
            journaled_stops: 0,
        }
    }

    pub async fn step(&mut self) {
        match self.inputs.rng.random_range(0..100) {
            0..39 => self.put_and_read().await,
            39..42 => self.put_tiny_shuffles().await,
            42..44 => {
                self.put_tiny_shuffles().await;
                self.stop().await;
            }
            44..60 => self.read().await,
            60..65 => self.pin().await,
            65..69 => self.list().await,
            69..73 => self.put_other_bytes().await,
            73..81 => self.remove().await,
            81..87 => self.break_disks(),
            87..92 => self.heal().await,
            92..94 => self.renew_lease().await,
            94..96 => self.stop().await,
            _ => {
                self.put_and_read().await;
                self.crash().await;
            }
        }
    }

    /// Several puts and a read at once. Some puts are cancelled, at any point.
    async fn put_and_read(&mut self) {
        let slices = self.inputs.burst(&self.oracle);
        let request = self.inputs.request(&self.oracle);
        let patience = self.inputs.patience();
        let puts = join_all(
            slices
                .iter()
                .map(|slice| timeout(patience, slice.put(&self.store))),
        );
        // A slice that is sent during the read may show in some pages only, so it is not named.
        let is_racing = slices.iter().any(|slice| {
            slice.tile == request.tile && request.attempts.contains(&slice.info.name.attempt)
        });
        let (outcomes, read) = tokio::join!(biased; puts, read_all(&self.store, request.clone()));
        if !is_racing {
            self.oracle.check_read(&request, read);
        }
        for (slice, outcome) in slices.into_iter().zip(outcomes) {
            self.oracle.note_put(slice, outcome.ok());
        }
    }

    async fn put_tiny_shuffles(&mut self) {
        let slices = self.inputs.trickle();
        let outcomes = join_all(slices.iter().map(|slice| slice.put(&self.store))).await;
        for (slice, outcome) in slices.into_iter().zip(outcomes) {
            self.oracle.note_put(slice, Some(outcome));
        }
    }

    async fn read(&mut self) {
        let request = self.inputs.request(&self.oracle);
        let reading = timeout(
            self.inputs.patience(),
            read_all(&self.store, request.clone()),
        );
        if let Ok(outcome) = reading.await {
            self.oracle.check_read(&request, outcome);
        }
    }

    fn unpin(&mut self) {
        if let Some((page, blocks)) = self.pinned.take() {
            assert!(blocks_of(&page) == blocks, "pinned pages changed");
        }
    }

    async fn pin(&mut self) {
        self.unpin();
        let page = self.store.read(&self.inputs.request(&self.oracle)).await;
        self.pinned = page
            .ok()
            .map(|page| (blocks_of(&page), page))
            .map(|(blocks, page)| (page, blocks));
    }

    async fn list(&mut self) {
        let (tile, limit) = (self.inputs.tile(), self.inputs.rng.random_range(1..20));
        let (mut listed, mut from) = (Vec::new(), SliceName::default());
        loop {
            let listing = match self.store.slices(&tile, from, u32::MAX, limit).await {
                Ok(listing) => listing,
                Err(error) if self.oracle.excuses(&error) => return,
                Err(error) => break assert_eq!(error.kind(), ErrorKind::Unknown),
            };
            assert!(
                listing.slices.len() == limit || (listing.slices.len() < limit && !listing.more)
            );
            listed.extend(listing.slices);
            match listed.last() {
                Some(last) if listing.more => {
                    from = SliceName {
                        run: last.name.run + 1,
                        ..last.name
                    }
                }
                _ => break,
            }
        }
        self.oracle.check_listing(&tile, &listed);
    }

    async fn put_other_bytes(&mut self) {
        if let Some((slice, Hold::UntilCrash | Hold::Durable)) =
            self.inputs.known_slice(&self.oracle)
        {
            let error = slice.altered().put(&self.store).await.unwrap_err();
            assert!(
                error.kind() == ErrorKind::Conflict || self.oracle.excuses(&error),
                "{error}"
            );
        }
    }

    /// Repeats a change until it is acknowledged, perhaps with a crash after a failure.
    async fn insist(&mut self, change: impl AsyncFn(&BlockStore) -> Result<(), Error>) {
        while let Err(error) = change(&self.store).await {
            assert!(self.oracle.excuses(&error), "{error}");
            match self.inputs.rng.random_range(0..4) {
                0 => self.restart(Hold::Maybe).await,
                1 => self.heal().await,
                _ => {}
            }
        }
    }

    async fn remove(&mut self) {
        let Some((slice, _)) = self.inputs.known_slice(&self.oracle) else {
            return;
        };
        let (tile, attempt) = (slice.tile, slice.info.name.attempt);
        match self.inputs.rng.random_range(0..10) {
            0 => self.remove_app(&tile.app).await,
            1..4 => {
                self.insist(async |store| {
                    store
                        .remove_shuffle(&tile.app, tile.shuffle, attempt.id)
                        .await
                })
                .await;
                self.oracle
                    .marks
                    .insert((tile.app, tile.shuffle), attempt.id);
            }
            _ => {
                self.insist(async |store| store.remove_attempt(&tile, slice.spec, attempt).await)
                    .await;
                self.oracle.tombstones.insert((tile, attempt));
            }
        }
        self.oracle.drop_removed();
    }

    async fn remove_app(&mut self, app: &AppId) {
        self.insist(async |store| store.remove_app(app).await).await;
        self.oracle.forget(app);
        self.inputs.reuse_ids(app);
    }

    async fn renew_lease(&mut self) {
        let (app, length) = (
            self.inputs.tile().app,
            Duration::from_nanos(self.inputs.rng.random()),
        );
        let lease = Lease {
            length,
            remaining: length / 2,
        };
        self.insist(async |store| store.set_lease(&app, lease).await)
            .await;
        self.oracle.leases.insert(app, lease);
    }

    fn break_disks(&mut self) {
        self.oracle.faulty = true;
        for disk in &self.disks {
            let rng = &mut self.inputs.rng;
            let used_bytes = disk.used_bytes();
            let mut sim = disk.lock();
            match rng.random_range(0..8) {
                0 => sim.capacity_bytes = used_bytes + rng.random_range(0..12 << 20),
                1 => sim.faults.error = 1.0,
                2..6 => sim.faults.error = rng.random_range(0.0..0.1),
                _ => {}
            }
        }
    }

    fn mend_disks(&self) {
        for mut sim in self.disks.iter().map(FaultyDisk::lock) {
            sim.faults = DiskFaults {
                short: 0.2,
                latency: sim.faults.latency,
                ..DiskFaults::default()
            };
            sim.capacity_bytes = 1 << 30;
        }
    }

    /// From a few probes on, no error is excused.
    async fn heal(&mut self) {
        self.mend_disks();
        sleep(Duration::from_secs(3)).await;
        self.oracle.faulty = false;
    }

    /// A stop, which a crash sometimes cuts short.
    async fn stop(&mut self) {
        match timeout(self.inputs.patience(), self.store.shutdown()).await {
            Ok(Ok(())) => {
                self.journaled_stops += u64::from(self.store.stats().unwritten_bytes > 0);
                self.restart(Hold::Durable).await;
            }
            Ok(Err(error)) if !self.oracle.excuses(&error) => panic!("a shutdown failed: {error}"),
            _ => self.restart(Hold::Maybe).await,
        }
        self.check_everything().await;
    }

    async fn crash(&mut self) {
        sleep(Duration::from_millis(self.inputs.rng.random_range(0..40))).await;
        self.restart(Hold::Maybe).await;
        self.check_everything().await;
    }

    async fn restart(&mut self, unwritten: Hold) {
        let crash = if self.inputs.rng.random_bool(0.7) {
            FaultyDisk::cut_power
        } else {
            FaultyDisk::kill
        };
        self.disks.iter().for_each(crash);
        self.oracle.note_stop(unwritten);
        self.evicted_bytes += self.store.stats().evicted_bytes;
        self.merged_bytes += self.store.stats().merged_bytes;
        self.mend_disks();
        self.oracle.faulty = false;
        if self.inputs.rng.random_bool(0.2) {
            let patience = Duration::from_millis(self.inputs.rng.random_range(0..60));
            let interrupted = timeout(patience, sim::open(&self.disks)).await;
            self.disks.iter().for_each(crash);
            drop(interrupted);
        }
        let server_id = self.store.server_id();
        self.store = sim::open(&self.disks).await;
        assert_eq!(self.store.server_id(), server_id);
    }

    async fn check_everything(&mut self) {
        for ((app, shuffle), mark) in &self.oracle.marks {
            assert_eq!(self.store.removal_mark(app, *shuffle), Some(*mark));
        }
        let leases = self
            .store
            .apps()
            .into_iter()
            .filter_map(|(app, lease)| Some((app, lease?)));
        assert!(leases.eq(self.oracle.leases.clone()), "wrong leases");
        for (tile, attempt) in &self.oracle.tombstones {
            let request = inputs::whole(tile, vec![*attempt]);
            assert_eq!(
                kind(self.store.read(&request).await),
                Some(ErrorKind::Removed)
            );
        }
        for tile in inputs::tiles() {
            let listing = self
                .store
                .slices(&tile, SliceName::default(), u32::MAX, usize::MAX)
                .await;
            let listed = listing.map(|listing| listing.slices).unwrap_or_default();
            self.oracle.check_listing(&tile, &listed);
            let attempts: Vec<Attempt> = listed.iter().map(|slice| slice.name.attempt).collect();
            let request = inputs::whole(&tile, attempts);
            self.oracle
                .check_read(&request, read_all(&self.store, request.clone()).await);
        }
    }

    /// Checks all data, removes it, and waits for the whole budget and all files to come back.
    pub async fn finish(&mut self) {
        self.heal().await;
        self.check_everything().await;
        self.unpin();
        for (app, _) in self.store.apps() {
            self.remove_app(&app).await;
        }
        until_empty(&self.store).await;
        self.store.shutdown().await.unwrap();
        self.restart(Hold::Durable).await;
        assert_eq!(self.store.tiles(), []);
        for suffix in [".data", ".index", ".partial"] {
            assert!(
                self.disks.iter().all(|disk| disk.count_files(suffix) == 0),
                "a {suffix} file is left"
            );
        }
    }
}
