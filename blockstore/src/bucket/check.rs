//! Proves at start-up that the bucket can be used.

use std::io;

use object_store::PutPayload;

use super::Bucket;
use crate::Error;

const PROBE: &[u8] = b"FARO";

impl Bucket {
    /// Writes, lists, reads and deletes one small object.
    ///
    /// Refused or expired credentials, a wrong region and a missing bucket are
    /// [`Invalid`](crate::ErrorKind::Invalid). Any other failure may pass, and is
    /// [`Io`](crate::ErrorKind::Io).
    pub async fn check(&self) -> Result<(), Error> {
        let path = self.layout.probe(self.client.host.random());
        // First, because the answer to a write is the one that tells these failures apart.
        let write = || self.client.put(&path, PutPayload::from_static(PROBE));
        let written = match write().await {
            // It has discovered the bucket's region.
            Err(error) if error.kind() == io::ErrorKind::Interrupted => write().await,
            written => written,
        };
        written.map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => {
                Error::invalid(format!("cannot write to {self}: the bucket does not exist"))
            }
            _ => self.refusal("write to", &error),
        })?;
        let listed = self.client.children(self.layout.root()).await;
        let read = self.client.get(&path, 0..PROBE.len() as u64).await;
        let deleted = self.client.delete(vec![path.clone()]).await;

        let listed = listed.map_err(|error| self.refusal("list", &error))?;
        let read = read.map_err(|error| self.refusal("read from", &error))?;
        deleted.map_err(|error| self.refusal("delete from", &error))?;
        match read == PROBE && listed.objects.iter().any(|object| object.location == path) {
            true => Ok(()),
            false => Err(Error::invalid(format!(
                "cannot use {self}: an object is not listed and read back as soon as it is written"
            ))),
        }
    }

    fn refusal(&self, action: &str, error: &io::Error) -> Error {
        match error.kind() {
            io::ErrorKind::PermissionDenied => Error::invalid(format!(
                "cannot {action} {self}: the credentials are wrong or do not allow it ({error})"
            )),
            io::ErrorKind::InvalidInput | io::ErrorKind::Interrupted => {
                Error::invalid(format!("cannot {action} {self}: {error}"))
            }
            _ => self.failure(action, error),
        }
    }
}
