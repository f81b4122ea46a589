//! A few bytes that a server keeps beside its data, in a side file that recovery never looks at.

use std::io;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::timeout;

use crate::error::{Error, Result};
use crate::io::disk::{Disk, Disks, is_missing};
use crate::io::volume::Access;

const NAME: &str = "faro.state";
const NEW_NAME: &str = "faro.state.partial";

/// A file starts with a revision of eight bytes and the content's length in four. The content
/// follows, and then the CRC-32 of all that. Numbers are little-endian.
const HEADER_BYTES: usize = 12;
const CHECKSUM_BYTES: usize = 4;
const MAX_CONTENT_BYTES: usize = 32 << 20;

/// How long a disk may take, before the others must do without it.
const WRITE_WITHIN: Duration = Duration::from_secs(2);

/// Every disk gets a copy, and the highest revision counts. So a disk that is dead holds up no
/// change, and undoes none when it returns.
pub struct Note {
    disks: Disks,
    revision: u64,
}

impl Note {
    /// Gives the content too, which is empty if no disk has a sound copy.
    pub(super) async fn open(disks: Disks) -> Result<(Self, Vec<u8>)> {
        let mut newest = (0, Vec::new());
        for disk in disks.iter() {
            match read_from(disk).await {
                Ok(Some(found)) => newest = newest.max(found),
                Ok(None) => tracing::warn!(path = ?disk.path().join(NAME), "a file is damaged"),
                Err(error) if is_missing(&error) => {}
                Err(error) => {
                    let action = format!("read {:?}", disk.path().join(NAME));
                    return Err(Error::io(action, &error));
                }
            }
        }
        let (revision, content) = newest;
        Ok((Self { disks, revision }, content))
    }

    /// Succeeds if any disk has taken it. After a failure, a start may find the old or the new content.
    pub async fn write(&mut self, content: &[u8]) -> Result<()> {
        if content.len() > MAX_CONTENT_BYTES {
            return Err(Error::invalid(format!("{NAME} would be too large")));
        }
        self.revision = self.revision.saturating_add(1);
        let content = encode(self.revision, content);
        let writes = self.disks.iter().map(|disk| write_to(disk, &content));
        let outcome = join_all(writes).await.into_iter().reduce(io::Result::or);
        (outcome.unwrap_or(Ok(()))).map_err(|error| Error::io(format!("write {NAME}"), &error))
    }
}

async fn write_to(disk: &Disk, content: &[u8]) -> io::Result<()> {
    let writing = async {
        let mut file = disk.create(NEW_NAME, Access::Buffered).await?;
        file.commit(content.to_vec()).await?;
        disk.rename(NEW_NAME, NAME).await?;
        disk.sync_names().await
    };
    timeout(WRITE_WITHIN, writing).await?
}

/// The revision and the content, unless they are damaged.
async fn read_from(disk: &Disk) -> io::Result<Option<(u64, Vec<u8>)>> {
    let header = disk.read_start(NAME, HEADER_BYTES).await?;
    let Some((revision, length)) = decode_header(&header) else {
        return Ok(None);
    };
    let end = HEADER_BYTES + length;
    let file = disk.read_start(NAME, end + CHECKSUM_BYTES).await?;
    let content = &file[HEADER_BYTES..end];
    Ok((encode(revision, content) == file).then(|| (revision, content.to_vec())))
}

fn encode(revision: u64, content: &[u8]) -> Vec<u8> {
    let length = (content.len() as u32).to_le_bytes();
    let mut file = [&revision.to_le_bytes()[..], &length, content].concat();
    file.extend(crc32fast::hash(&file).to_le_bytes());
    file
}

fn decode_header(header: &[u8]) -> Option<(u64, usize)> {
    let (revision, rest) = header.split_first_chunk()?;
    let length = u32::from_le_bytes(*rest.first_chunk()?) as usize;
    (length <= MAX_CONTENT_BYTES).then_some((u64::from_le_bytes(*revision), length))
}
