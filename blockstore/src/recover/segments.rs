//! Finds a disk's segments. It reads only the two ends of each index.

use futures::{StreamExt, TryStreamExt, stream};

use super::Inventory;
use crate::disk::names::{FileName, Role};
use crate::engine::Core;
use crate::error::Result;
use crate::format::header::{HEADER_BYTES, Header};
use crate::format::index::{TRAILER_BYTES, Trailer};
use crate::segment::{IndexFile, Segment};

const CONCURRENCY: usize = 32;

/// Damaged files that name no tile have no removal to wait for, so only the latest few are kept.
const MAX_STRAYS: usize = 16;

/// The files with one id.
struct Candidate<'a> {
    inventory: &'a Inventory,
    id: u64,
    /// A read failed, which may pass. So nothing can be said of the files.
    unreadable: bool,
}

pub async fn load(core: &Core, inventory: &Inventory) -> Result<()> {
    let mut ids = Vec::new();
    let mut strays = Vec::new();
    for &name in inventory.files.keys() {
        match name.role {
            Role::Data | Role::Index => ids.push(name.id),
            Role::Partial => inventory.disk.delete_later(name),
            Role::Journal => strays.extend(name.damaged.then_some(name)),
        }
    }
    ids.dedup();
    let loads = stream::iter(ids).map(|id| {
        Candidate {
            inventory,
            id,
            unreadable: false,
        }
        .load(core)
    });
    strays.extend(
        loads
            .buffer_unordered(CONCURRENCY)
            .boxed()
            .try_concat()
            .await?,
    );
    strays.sort();
    for (age, name) in strays.into_iter().rev().enumerate() {
        if age >= MAX_STRAYS {
            inventory.disk.delete_later(name);
        } else if !name.damaged {
            inventory.disk.set_aside_later(name);
        }
    }
    Ok(())
}

impl Candidate<'_> {
    /// Those that exist, with their sizes; indexes first.
    fn files(&self) -> Vec<(FileName, u64)> {
        let names = [Role::Index, Role::Data].map(|role| role.of(self.id));
        let names = names.into_iter().flat_map(|name| [name, name.set_aside()]);
        names
            .filter_map(|name| Some((name, *self.inventory.files.get(&name)?)))
            .collect()
    }

    fn note<T>(&mut self, name: FileName, read: std::io::Result<T>) -> Option<T> {
        read.inspect_err(|error| {
            let path = self.inventory.disk.path().join(name.to_string());
            tracing::warn!(?path, %error, "a file cannot be read");
            self.unreadable = true;
        })
        .ok()
    }

    async fn header(&mut self) -> Result<Option<(Header, FileName, u64)>> {
        for (name, bytes) in self.files() {
            let read = self
                .inventory
                .disk
                .read_start(name, HEADER_BYTES.min(bytes as usize))
                .await;
            if let Some(content) = self.note(name, read)
                && let Some(header) = self.inventory.screen(name, Header::decode(&content))?
                && header.id == self.id
            {
                return Ok(Some((header, name, bytes)));
            }
        }
        Ok(None)
    }

    async fn index(&mut self, name: FileName, bytes: u64) -> Result<Option<IndexFile>> {
        let offset = bytes.checked_sub(TRAILER_BYTES as u64);
        let Some(offset) = offset.filter(|_| name.role == Role::Index) else {
            return Ok(None);
        };
        let read = self
            .inventory
            .disk
            .read_bytes(name, offset, TRAILER_BYTES)
            .await;
        let Some(content) = self.note(name, read) else {
            return Ok(None);
        };
        let trailer = self
            .inventory
            .screen(name, Trailer::decode(&content, bytes))?;
        Ok(trailer.map(|trailer| IndexFile {
            name,
            bytes,
            trailer,
        }))
    }

    /// Adds the segment to its tile, as sound or as lost. Returns the files if they name no tile.
    async fn load(mut self, core: &Core) -> Result<Vec<FileName>> {
        let disk = &self.inventory.disk;
        let names: Vec<_> = self.files().into_iter().map(|(name, _)| name).collect();
        let Some((header, name, bytes)) = self.header().await? else {
            return Ok(if self.unreadable { Vec::new() } else { names });
        };
        let (id, spec) = (header.tile.clone(), header.spec);
        let is_removed = {
            let apps = &core.catalog.lock().apps;
            apps.disowns(&id.app, self.id)
                || Some(header.max_attempt_id) <= apps.mark(&id.app, id.shuffle)
        };
        if is_removed {
            names.into_iter().for_each(|name| disk.delete_later(name));
            return Ok(Vec::new());
        }

        let index = self.index(name, bytes).await?;
        let data_bytes = self.inventory.files.get(&Role::Data.of(self.id));
        let is_whole =
            index.is_some() && !name.damaged && data_bytes == Some(&header.data_file_bytes());
        let no_index = IndexFile {
            name,
            bytes: 0,
            trailer: Trailer::default(),
        };
        let segment = Segment::new(
            header,
            index.unwrap_or(no_index),
            disk.clone(),
            core.caches.clone(),
        );
        if is_whole {
            let mut catalog = core.catalog.lock();
            catalog.apps.note_put(&id.app, segment.header.id);
            catalog.edit_or_create(&id, spec, |tile, tick| {
                tile.segments.push(segment);
                tile.untidy_since = Some(tick);
            });
            return Ok(Vec::new());
        }

        let outline = match index {
            Some(_) => segment.outline().await.ok(),
            None => None,
        };
        disk.close(name);
        if !self.unreadable {
            let error = segment.damage(
                name,
                "its segment is half-written, or not as it was written",
            );
            tracing::error!(%error, "a segment is set aside, and its data is lost");
        }
        core.counters.damaged.add(segment.header.data_bytes);
        let slices = outline.as_ref().map_or(&[][..], |outline| &outline.slices);
        core.catalog
            .lock()
            .edit_or_create(&id, spec, |tile, _| tile.put_aside(segment, slices));
        Ok(Vec::new())
    }
}
