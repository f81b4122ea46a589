//! Reads a named block, unless a silent server could make the answer wrong.

use bytes::Bytes;
use tokio::time::sleep;

use super::findings::{Findings, State, Version};
use super::name::{Name, handle};
use crate::retry::Retries;
use crate::{Absence, Error, ReadRequest, Reader, Result};

pub(crate) async fn get(name: &Name<'_>) -> Result<Bytes> {
    let findings = match Findings::gather(name, false).await {
        Ok(quick) if quick.any(State::Live) && quick.doubts().next().is_none() => quick,
        _ => search(name).await?,
    };
    // What was found may have been removed, or put anew, while its own server was away.
    if !findings.locations.app_removed
        && let Some(silence) = findings.doubts().next()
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
    let retries = Retries::new(&name.context.config);
    loop {
        let findings = Findings::gather(name, true).await?;
        let Some(silence) = findings.doubts().find(|silence| silence.may_end) else {
            return Ok(findings);
        };
        match retries.after_delay() {
            Some(wait) => sleep(wait).await,
            None => return Err(name.absent(Absence::Lost, &silence.cause)),
        }
    }
}

/// The content that all of `versions` have, if there is any version.
pub(super) async fn read(name: &Name<'_>, versions: Vec<&Version>) -> Result<Option<Bytes>> {
    let mut first = None;
    for version in versions {
        let content = read_version(name, version).await?;
        if *first.get_or_insert_with(|| content.clone()) != content {
            return Err(Error::refused(format!(
                "{name} has two contents, since it was put again while a server was away; \
                 remove it, and put it anew"
            )));
        }
    }
    Ok(first)
}

async fn read_version(name: &Name<'_>, version: &Version) -> Result<Bytes> {
    let mut request = ReadRequest::new(0..1);
    request.expect(version.attempt, 0);
    let holders = version.holders.clone();
    let handle = handle(version.tile.clone(), version.spec, 0, holders)?;
    let mut reader = Reader::new(name.context.clone(), handle, request)?;
    let mut content = Vec::new();
    let named = |error: Error| match error.absence() {
        Some(why) => name.absent(why, &error.to_string()),
        None => error,
    };
    while let Some(block) = reader.next_block().await.map_err(named)? {
        let start = content.len();
        content.resize(start + block.len(), 0);
        block.decode_into(&mut content[start..])?;
    }
    let prefix = name.prefix();
    if !content.starts_with(&prefix) {
        let message = format!("the name {:?} has the hash of another", name.text);
        return Err(Error::refused(message));
    }
    Ok(Bytes::from(content).slice(prefix.len()..))
}
