//! Removes folders, in the stores where they outlive their objects. Each would otherwise be listed
//! in every one of the keeper's rounds.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};
use std::{fs, io};

use faro_proto::ShuffleId;
use object_store::path::Path;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::contents::is_long_ago;
use super::{Bucket, layout};

/// How long an ended app's folder is left alone after an attempt to remove it.
const RETRY_AFTER: Duration = Duration::from_secs(3600);

/// What folders are in a store.
pub enum Folders {
    /// Only parts of objects' names.
    Implied,
    /// Azure's are real if the account has a hierarchical namespace. An empty one is deleted as a
    /// blob is, and that fails for one with anything in it.
    Azure,
    /// Directories under this one.
    Local(PathBuf),
}

/// The folders without a lease that held nothing of Faro's when they were last searched, and when
/// that was. Something keeps them there, such as a stranger's file.
#[derive(Default)]
pub struct Husks(Mutex<HashMap<Path, Instant>>);

impl Husks {
    pub fn add(&self, folder: Path) {
        self.0.lock().insert(folder, Instant::now());
    }

    pub fn remove(&self, folder: &Path) {
        self.0.lock().remove(folder);
    }

    pub fn contains(&self, folder: &Path) -> bool {
        self.0.lock().contains_key(folder)
    }

    /// Forgets those that are due for another search.
    pub fn expire(&self) {
        self.0.lock().retain(|_, at| at.elapsed() < RETRY_AFTER);
    }
}

impl Bucket {
    /// Removes those of a shuffle's folders that are empty. Nothing depends on that, so a failure
    /// is no error.
    pub(super) async fn remove_shuffle_folders(&self, app_folder: &Path, shuffle: ShuffleId) {
        if matches!(*self.folders, Folders::Implied) {
            return;
        }
        let folder = layout::shuffle(app_folder, shuffle);
        if let Ok(listed) = self.client.children(&folder).await {
            let tiles = listed.common_prefixes.into_iter().filter(layout::is_tile);
            self.remove_if_empty(tiles.collect()).await;
            self.remove_if_empty(vec![folder]).await;
        }
    }

    pub(super) async fn remove_if_empty(&self, folders: Vec<Path>) {
        match &*self.folders {
            Folders::Implied => {}
            Folders::Azure => self.client.try_to_delete(folders).await,
            Folders::Local(root) => {
                let dirs = Vec::from_iter(folders.iter().map(|folder| root.join(folder.as_ref())));
                let now = self.client.host.wall_clock();
                let removing = move || dirs.iter().for_each(|dir| drop(remove_dir(dir, now)));
                self.client.try_locally(removing).await;
            }
        }
    }
}

/// A write that was cut short leaves a file that no listing shows, so those go first.
fn remove_dir(dir: &std::path::Path, now: SystemTime) -> io::Result<()> {
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let is_ours = entry
            .file_name()
            .to_str()
            .is_some_and(layout::is_unfinished);
        if is_ours && is_long_ago(entry.metadata()?.modified()?, now) {
            fs::remove_file(entry.path())?;
        }
    }
    fs::remove_dir(dir)
}
