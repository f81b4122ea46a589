//! Removes empty folders, in the object stores where a folder outlives its objects. Each would
//! otherwise be searched whenever the apps are listed.

use std::path::PathBuf;
use std::time::SystemTime;
use std::{fs, io};

use faro_proto::ShuffleId;
use object_store::path::Path;

use super::client::Client;
use super::contents::is_long_ago;
use super::layout;

/// What a folder is in this kind of object store.
pub enum Folders {
    /// A folder is only a part of its objects' names, and goes with the last of them.
    Implied,
    /// Azure's are real if the account has a hierarchical namespace. An empty one is deleted as a
    /// blob is, and that fails for one with anything in it.
    Azure,
    /// Directories under this one.
    Local(PathBuf),
}

impl Folders {
    /// Removes those of a shuffle's folders that are empty. Nothing depends on that, so a failure
    /// is no error.
    pub async fn remove_shuffle(&self, client: &Client, app_folder: &Path, shuffle: ShuffleId) {
        if matches!(self, Self::Implied) {
            return;
        }
        let folder = layout::shuffle(app_folder, shuffle);
        if let Ok(listed) = client.children(&folder).await {
            let tiles = listed.common_prefixes.into_iter().filter(layout::is_tile);
            self.remove_if_empty(client, tiles.collect()).await;
            self.remove_if_empty(client, vec![folder]).await;
        }
    }

    pub async fn remove_if_empty(&self, client: &Client, folders: Vec<Path>) {
        match self {
            Self::Implied => {}
            Self::Azure => client.try_to_delete(folders).await,
            Self::Local(root) => {
                let dirs = Vec::from_iter(folders.iter().map(|folder| root.join(folder.as_ref())));
                let now = client.host.wall_clock();
                let removing = move || {
                    dirs.iter().for_each(|dir| drop(remove_dir(dir, now)));
                    Ok(())
                };
                client.try_locally(removing).await;
            }
        }
    }
}

/// Removes a directory if it is empty. It first deletes the old files that interrupted writes have
/// left, which no listing shows.
fn remove_dir(dir: &std::path::Path, now: SystemTime) -> io::Result<()> {
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let name = entry.file_name();
        let is_ours = name.to_str().is_some_and(layout::is_unfinished);
        if is_ours && is_long_ago(entry.metadata()?.modified()?, now) {
            fs::remove_file(entry.path())?;
        }
    }
    fs::remove_dir(dir)
}
