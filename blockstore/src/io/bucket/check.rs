//! Proves at start-up that the bucket can be used.

use std::io;

use object_store::{ObjectMeta, PutPayload};

use super::client::Client;
use crate::error::Error;

const PROBE: &[u8] = b"FARO";

/// Gives the other objects that it has listed in Faro's folder.
pub async fn check(client: &Client) -> Result<Vec<ObjectMeta>, Error> {
    let path = client.layout.probe(client.host.random());
    // The write comes first, because only its answer tells a missing bucket from other failures.
    let write = || client.put(&path, PutPayload::from_static(PROBE));
    let written = match write().await {
        // The client has just discovered the bucket's region, so a second try may work.
        Err(error) if error.kind() == io::ErrorKind::Interrupted => write().await,
        written => written,
    };
    written.map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => Error::invalid(format!(
            "cannot write to {client}: the bucket does not exist"
        )),
        _ => refusal(client, "write to", &error),
    })?;
    let listed = client.children(&client.layout.root).await;
    let read = client.get(&path, 0..PROBE.len() as u64).await;
    let deleted = client.delete(vec![path.clone()]).await;

    let listed = listed.map_err(|error| refusal(client, "list", &error))?;
    let read = read.map_err(|error| refusal(client, "read from", &error))?;
    deleted.map_err(|error| refusal(client, "delete from", &error))?;
    let is_own = |object: &ObjectMeta| object.location == path;
    let (own, others): (Vec<_>, Vec<_>) = listed.objects.into_iter().partition(is_own);
    match read == PROBE && !own.is_empty() {
        true => Ok(others),
        false => Err(Error::invalid(format!(
            "cannot use {client}: an object is not listed and read back as soon as it is written"
        ))),
    }
}

fn refusal(client: &Client, action: &str, error: &io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::PermissionDenied => Error::invalid(format!(
            "cannot {action} {client}: the credentials are wrong or do not allow it ({error})"
        )),
        io::ErrorKind::InvalidInput | io::ErrorKind::Interrupted => {
            Error::invalid(format!("cannot {action} {client}: {error}"))
        }
        _ => client.failure(action, error),
    }
}
