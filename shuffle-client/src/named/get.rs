//! Reads a named block, unless a silent server could make the answer wrong.

use bytes::Bytes;

use super::findings::{Findings, State, Version};
use super::name::{Name, handle};
use crate::retry::persist;
use crate::{Absence, Error, ErrorKind, ReadRequest, Reader, Result};

pub(crate) async fn get(name: &Name<'_>) -> Result<Bytes> {
    let findings = match Findings::gather(name, false).await {
        Ok(quick) if quick.any(State::Live) && quick.doubts().next().is_none() => quick,
        _ => search(name).await?,
    };
    // What was found may have been removed, or put anew, while its own server was away.
    if let Some(silence) = findings
        .doubts()
        .next()
        .filter(|_| !findings.locations.app_removed)
    {
        return Err(name.absent(Absence::Lost, &silence.cause));
    }
    if let Some(content) = read(name, findings.that_are(State::Live).collect()).await? {
        return Ok(content);
    }
    Err(if findings.locations.app_removed {
        name.absent(Absence::Removed, "with its app")
    } else if findings.any(State::Broken) {
        name.absent(Absence::Lost, "only a part of it is left")
    } else if findings.any_removed {
        name.absent(Absence::Removed, "on request")
    } else {
        name.absent(Absence::Unknown, "no server has it")
    })
}

/// Looks until no silent holder is worth waiting for.
async fn search(name: &Name<'_>) -> Result<Findings> {
    persist(name.context.config.network_timeout, || async {
        // With no master there is nothing to wait for, so that error is passed through.
        let findings = match Findings::gather(name, true).await {
            Ok(findings) => findings,
            Err(error) => return Ok(Err(error)),
        };
        if let Some(silence) = findings.doubts().find(|silence| silence.may_end) {
            return Err(Error::retry(&silence.cause));
        }
        Ok(Ok(findings))
    })
    .await
    .map_err(|error| name.absent(Absence::Lost, &error.to_string()))?
}

/// The content that all of `versions` have, if there is any version.
pub(super) async fn read(name: &Name<'_>, versions: Vec<&Version>) -> Result<Option<Bytes>> {
    let mut first = None;
    for version in versions {
        let content = read_version(name, version).await?;
        if *first.get_or_insert_with(|| content.clone()) != content {
            return Err(Error::new(
                ErrorKind::Refused,
                format!(
                    "{name} has two contents, since it was put again while a server was away; \
                         remove it, and put it anew"
                ),
            ));
        }
    }
    Ok(first)
}

async fn read_version(name: &Name<'_>, version: &Version) -> Result<Bytes> {
    let mut request = ReadRequest::new(0..1);
    request.expect(version.attempt, 0);
    let handle = handle(
        version.tile.clone(),
        version.spec,
        0,
        version.holders.clone(),
    )?;
    let mut reader = Reader::new(name.context.clone(), handle, request)?;
    let mut content = Vec::new();
    let named = |error: Error| {
        error
            .absence()
            .map(|why| name.absent(why, &error.to_string()))
            .unwrap_or(error)
    };
    while let Some(block) = reader.next_block().await.map_err(named)? {
        let start = content.len();
        content.resize(start + block.len(), 0);
        block.decode_into(&mut content[start..])?;
    }
    let prefix = name.prefix();
    if !content.starts_with(&prefix) {
        return Err(Error::new(
            ErrorKind::Refused,
            format!("the name {:?} has the hash of another", name.text),
        ));
    }
    Ok(Bytes::from(content).slice(prefix.len()..))
}
