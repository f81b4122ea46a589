//! A simulated disk's content, and what a power cut leaves of it.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use rand::RngExt;
use rand::rngs::SmallRng;

pub type File = Arc<Mutex<Content>>;

#[derive(Debug, Default)]
pub struct Content {
    pub bytes: Vec<u8>,
    pub synced: usize,
    /// As on Linux, what a failed sync was to write stays readable, and no later sync writes it.
    pub sync_failed: bool,
}

#[derive(Debug, Clone)]
pub enum Change {
    Create(String, File),
    Rename(String, String, File),
    Remove(String),
}

#[derive(Debug, Default)]
pub struct Folder {
    pub files: BTreeMap<String, File>,
    synced_files: BTreeMap<String, File>,
    unsynced: Vec<Change>,
}

impl Change {
    fn apply(self, files: &mut BTreeMap<String, File>) {
        match self {
            Self::Create(name, file) => files.insert(name, file),
            Self::Rename(from, to, file) => {
                files.remove(&from);
                files.insert(to, file)
            }
            Self::Remove(name) => files.remove(&name),
        };
    }
}

impl Folder {
    pub fn change(&mut self, change: Change) {
        change.clone().apply(&mut self.files);
        self.unsynced.push(change);
    }

    pub fn sync(&mut self) {
        self.synced_files = self.files.clone();
        self.unsynced.clear();
    }

    pub fn list(&self) -> Vec<(String, u64)> {
        let files = self.files.iter();
        let sized = files.map(|(name, file)| (name.clone(), file.lock().bytes.len() as u64));
        sized.collect()
    }

    /// A copy that shares no file with this folder, and in which everything is synced.
    pub fn duplicate(&self) -> Self {
        let mut copy = Self::default();
        for (name, file) in &self.files {
            let bytes = file.lock().bytes.clone();
            let content = Content {
                synced: bytes.len(),
                bytes,
                sync_failed: false,
            };
            copy.files
                .insert(name.clone(), Arc::new(Mutex::new(content)));
        }
        copy.sync();
        copy
    }

    pub fn used_bytes(&self) -> u64 {
        self.files
            .values()
            .map(|file| file.lock().bytes.len() as u64)
            .sum()
    }

    /// Keeps any subset of the unsynced changes to names, and tears unsynced data. Returns the
    /// number of files torn.
    pub fn cut_power(&mut self, rng: &mut SmallRng) -> u64 {
        self.files = self.synced_files.clone();
        for change in self.unsynced.drain(..).filter(|_| rng.random()) {
            change.apply(&mut self.files);
        }
        self.sync();
        self.files
            .values()
            .map(|file| u64::from(file.lock().tear(rng)))
            .sum()
    }
}

impl Content {
    fn tear(&mut self, rng: &mut SmallRng) -> bool {
        let is_torn = self.synced < self.bytes.len();
        if rng.random() {
            self.bytes
                .truncate(rng.random_range(self.synced..=self.bytes.len()));
        }
        // The size may have reached the disk before the data did.
        let hole = rng.random_range(self.synced..=self.bytes.len());
        self.bytes[hole..]
            .iter_mut()
            .take(4096)
            .for_each(|byte| *byte = 0);
        (self.synced, self.sync_failed) = (self.bytes.len(), false);
        is_torn
    }
}
