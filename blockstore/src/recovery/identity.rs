//! The server's id, of which every disk has a copy.

use faro_host::Host;
use faro_proto::ServerId;

use super::inventory::Inventory;
use crate::error::{Error, Result};
use crate::format::{IDENTITY, Kind, MAX_IDENTITY_BYTES, NEW_IDENTITY, frame};
use crate::io::volume::Access;

/// Each disk's id, if it has a sound one. Fails if two disks have different ids.
pub async fn read(inventories: &[Inventory]) -> Result<Vec<Option<ServerId>>> {
    let mut ids = Vec::new();
    let mut first = None;
    for inventory in inventories {
        let id = read_one(inventory).await?;
        let path = inventory.disk.path();
        if let Some(id) = id {
            let (first_id, first_path) = *first.get_or_insert((id, path));
            if id != first_id {
                return Err(Error::invalid(format!(
                    "directory {first_path:?} belongs to server {first_id}, but {path:?} to server {id}"
                )));
            }
        }
        ids.push(id);
    }
    Ok(ids)
}

async fn read_one(inventory: &Inventory) -> Result<Option<ServerId>> {
    let Some(bytes) = inventory.identity_bytes else {
        return Ok(None);
    };
    let disk = &inventory.disk;
    let (path, bytes) = (disk.path().join(IDENTITY), bytes.min(MAX_IDENTITY_BYTES));
    let content = disk.read_start(IDENTITY, bytes as usize).await;
    let content = content.map_err(|error| Error::io(format!("read {path:?}"), &error))?;
    let numbers = inventory.screen(IDENTITY, frame::numbers(&content, Kind::Identity))?;
    Ok(numbers.map(|[id]| ServerId(id)))
}

/// Makes up an id if no disk has one, and writes it to each disk that lacks it.
pub async fn settle(
    inventories: &[Inventory],
    ids: &[Option<ServerId>],
    host: &Host,
) -> Result<ServerId> {
    let known = ids.iter().flatten().next().copied();
    let id = known.unwrap_or_else(|| ServerId(host.random()));
    let content = frame::of_numbers(Kind::Identity, &[id.0]);
    for (inventory, _) in inventories.iter().zip(ids).filter(|(_, id)| id.is_none()) {
        let disk = &inventory.disk;
        let writing = async {
            let mut file = disk.create(NEW_IDENTITY, Access::Buffered).await?;
            file.commit(content.clone()).await?;
            disk.rename(NEW_IDENTITY, IDENTITY).await?;
            disk.sync_names().await
        };
        let unusable = |error| Error::io(format!("write to directory {:?}", disk.path()), &error);
        writing.await.map_err(unusable)?;
    }
    for dir in inventories.iter().filter_map(|found| found.disk.as_dir()) {
        dir.guard(content.clone());
    }
    Ok(id)
}
