//! A disk's background work: deleting files, measuring free space, and coming back into service.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::MissedTickBehavior;

use super::names::{FileName, PROBE};
use super::{Disk, is_missing};
use crate::volume::ALIGN_BYTES;
use crate::{Access, DirVolume};

#[derive(Clone, Copy)]
pub enum Chore {
    Delete(FileName),
    SetAside(FileName),
}

impl Disk {
    pub fn delete_later(&self, name: FileName) {
        self.add_chore(Chore::Delete(name));
    }

    pub fn set_aside_later(&self, name: FileName) {
        self.add_chore(Chore::SetAside(name));
    }

    fn add_chore(&self, chore: Chore) {
        self.chores.lock().push(chore);
        self.chores_added.notify_one();
    }

    /// Tries every chore that was added before this call. Those that fail stay for the next.
    pub async fn sweep(&self) {
        let _alone = self.sweeping.lock().await;
        // A chore is safe to repeat, so it is listed until it is done, in case this is cancelled.
        let chores = self.chores.lock().clone();
        let mut failed = Vec::new();
        for &chore in &chores {
            let outcome = match chore {
                Chore::Delete(name) => self.remove(name).await,
                Chore::SetAside(name) => self.rename(name, name.set_aside()).await,
            };
            if outcome.is_err_and(|error| !is_missing(&error)) {
                failed.push(chore);
            }
        }
        // Without a sync, a power cut could bring back half of a segment's files.
        if failed.len() < chores.len() && self.sync_names().await.is_ok() {
            self.chores.lock().splice(..chores.len(), failed);
        }
    }

    pub async fn measure(&self) -> io::Result<()> {
        let measuring = self.call(|volume| async move {
            match volume.as_dir() {
                Some(dir) => dir.measure().await,
                None => Ok((volume.space().await?, u64::MAX)),
            }
        });
        let (space, free_files) = measuring.await?;
        self.room.lock().measured(space, free_files);
        Ok(())
    }

    /// Whether something has deleted the journal, or has lately replaced the folder, its lock or
    /// its id.
    pub async fn is_disturbed(&self) -> bool {
        let journal = *self.journal.lock();
        // Any look at the folder puts its lock and id back.
        let looked = match journal {
            Some((name, bytes)) => self.confirm(name, bytes).await,
            None => self.measure().await,
        };
        // The store itself deletes a journal once it has a newer one.
        let is_gone =
            looked.is_err_and(|error| is_missing(&error)) && *self.journal.lock() == journal;
        self.as_dir().is_some_and(DirVolume::take_restored) || is_gone
    }

    async fn probe(&self) -> io::Result<()> {
        let mut file = self.create(PROBE, Access::Buffered).await?;
        let written = file.commit(vec![0; ALIGN_BYTES]).await;
        drop(file);
        self.remove(PROBE).await.and(written)
    }

    /// Runs for the life of the store, and tells `changed` whenever there may be new room.
    pub async fn keep_up(self: Arc<Self>, interval: Duration, changed: Arc<Notify>) {
        let mut ticks = tokio::time::interval(interval);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let may_probe = tokio::select! {
                biased;
                _ = ticks.tick() => true,
                () = self.chores_added.notified() => false,
            };
            if let Some(dir) = self.as_dir().filter(|_| may_probe) {
                dir.refill_spare_descriptors();
            }
            self.sweep().await;
            if let Err(error) = self.measure().await {
                self.blame(&error);
            } else if may_probe && !self.works() && self.probe().await.is_ok() {
                self.health.acquit();
            }
            changed.notify_one();
        }
    }
}
