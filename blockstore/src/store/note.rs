//! A number that a server keeps beside its data, in a side file that recovery never looks at.

use std::io;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::timeout;

use crate::error::{Error, Result};
use crate::io::disk::{Disk, Disks, is_missing};
use crate::io::volume::Access;

const NAME: &str = "faro.state";
const NEW_NAME: &str = "faro.state.partial";

/// A revision and the number, as eight bytes each, and then their CRC-32. All are little-endian.
const FILE_BYTES: usize = 20;

/// How long a disk may take, before the others must do without it.
const WRITE_WITHIN: Duration = Duration::from_secs(2);

/// Every disk gets a copy, and the highest revision counts. So a disk that is dead holds up no
/// change, and undoes none when it returns.
pub struct Note {
    disks: Disks,
    revision: u64,
}

impl Note {
    /// Gives the number too, which is 0 if no disk has a sound copy.
    pub(super) async fn open(disks: Disks) -> Result<(Self, u64)> {
        let mut newest = (0, 0);
        for disk in disks.iter() {
            match disk.read_start(NAME, FILE_BYTES).await {
                Ok(bytes) => newest = newest.max(decode(&bytes).unwrap_or_default()),
                Err(error) if is_missing(&error) => {}
                Err(error) => {
                    let action = format!("read {:?}", disk.path().join(NAME));
                    return Err(Error::io(action, &error));
                }
            }
        }
        let (revision, number) = newest;
        Ok((Self { disks, revision }, number))
    }

    /// Succeeds if any disk has taken the number. After a failure, a start may find either number.
    pub async fn write(&mut self, number: u64) -> Result<()> {
        self.revision = self.revision.saturating_add(1);
        let content = encode(self.revision, number);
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

fn encode(revision: u64, number: u64) -> Vec<u8> {
    let mut bytes = [revision.to_le_bytes(), number.to_le_bytes()].concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

fn decode(bytes: &[u8]) -> Option<(u64, u64)> {
    let field = |at: usize| Some(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?));
    let (revision, number) = (field(0)?, field(8)?);
    (encode(revision, number) == bytes).then_some((revision, number))
}
