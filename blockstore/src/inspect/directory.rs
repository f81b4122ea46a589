//! Checks a whole directory: its id, its segments and its journals.

use std::collections::BTreeSet;
use std::path::Path;
use std::{fs, io};

use faro_proto::ServerId;

use super::blocks::Damage;
use super::files::{Depth, SET_ASIDE, read_start};
use super::report::{Condition, Inspection, JournalReport, flawed};
use super::segment;
use crate::error::Error;
use crate::format::{
    FileName, Flaw, IDENTITY, Kind, LOCK, MAX_IDENTITY_BYTES, MAX_JOURNAL_BYTES, NEW_IDENTITY,
    PROBE, Replay, Role, frame,
};

/// Checks a store's directory: its id, every segment's whole index, and every journal.
///
/// It blocks, only reads, and takes no lock, so it works beside a running server. Files that the
/// server deletes meanwhile are left out. It fails if the directory cannot be listed or has no
/// file of a store's.
pub fn inspect(dir: impl AsRef<Path>) -> Result<Inspection, Error> {
    check(dir.as_ref(), Depth::Indexes)
}

/// Does what [`inspect`] does, and also reads every block and checks the checksum that Faro's
/// client gave it. A file with a damaged block is [flawed](Condition::Flawed).
pub fn verify(dir: impl AsRef<Path>) -> Result<Inspection, Error> {
    check(dir.as_ref(), Depth::Blocks)
}

fn check(dir: &Path, depth: Depth) -> Result<Inspection, Error> {
    let entries =
        list(dir).map_err(|error| Error::io(format!("read directory {dir:?}"), &error))?;
    if !entries.has_identity && entries.files.is_empty() {
        return Err(Error::invalid(format!(
            "directory {dir:?} has no files of a Faro server"
        )));
    }
    let files = entries.files.iter();
    let journals = files.clone().filter(|name| name.role == Role::Journal);
    let segments = files.filter(|name| matches!(name.role, Role::Data | Role::Index));
    let ids: BTreeSet<_> = segments.map(|name| name.id).collect();
    let (server_id, format_version, identity) = match entries.has_identity {
        true => check_identity(dir),
        false => (None, None, flawed("the file is missing")),
    };
    let segments = ids.iter().filter_map(|id| segment::check(dir, *id, depth));
    let (segments, in_segments): (_, Vec<_>) = segments.unzip();
    let journals = journals.filter_map(|name| check_journal(dir, *name, depth));
    let (journals, in_journals): (_, Vec<_>) = journals.unzip();
    let damage = in_segments.into_iter().chain(in_journals);
    Ok(Inspection {
        server_id,
        format_version,
        identity,
        segments,
        journals,
        other_files: entries.others,
        damaged_blocks: damage.flat_map(|damage| damage.named).collect(),
    })
}

#[derive(Default)]
struct Entries {
    files: BTreeSet<FileName>,
    has_identity: bool,
    others: u64,
}

fn list(dir: &Path) -> io::Result<Entries> {
    let mut entries = Entries::default();
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let is_file = entry.file_type().is_ok_and(|kind| kind.is_file());
        let name = entry.file_name();
        match name.to_str().filter(|_| is_file) {
            Some(IDENTITY) => entries.has_identity = true,
            Some(LOCK | PROBE | NEW_IDENTITY) => {}
            name => match name.and_then(FileName::parse) {
                Some(name) => drop(entries.files.insert(name)),
                None => entries.others += 1,
            },
        }
    }
    Ok(entries)
}

fn check_identity(dir: &Path) -> (Option<ServerId>, Option<u16>, Condition) {
    let content = match read_start(dir, IDENTITY, MAX_IDENTITY_BYTES) {
        Ok(content) => content,
        Err(error) => return (None, None, flawed(error)),
    };
    let version = frame::version(&content);
    match frame::numbers(&content, Kind::Identity) {
        Ok([id]) => (Some(ServerId(id)), version, Condition::Sound),
        Err(flaw @ Flaw::Newer(version)) => (None, Some(version), flawed(flaw)),
        Err(flaw) => (None, None, flawed(flaw)),
    }
}

fn check_journal(dir: &Path, name: FileName, depth: Depth) -> Option<(JournalReport, Damage)> {
    let mut damage = Damage::new(name);
    let (bytes, condition) = match read_start(dir, name, MAX_JOURNAL_BYTES) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return None,
        Err(error) => (0, flawed(error)),
        Ok(content) => {
            let condition = match Replay::decode(&content) {
                Err(flaw) => flawed(flaw),
                Ok(_) if name.damaged => flawed(SET_ASIDE),
                Ok(replay) => {
                    if depth == Depth::Blocks {
                        damage.check_journal(&replay.records);
                    }
                    damage.condition(match replay.torn {
                        false => Condition::Sound,
                        true if depth == Depth::Blocks && !frame::is_cut_short(&content) => {
                            flawed("a batch fails its checksum, and is lost with all that follow")
                        }
                        true if replay.has_later_batch(&content) => {
                            flawed("a batch is damaged, and is lost with all that follow")
                        }
                        true => Condition::Torn,
                    })
                }
            };
            (content.len() as u64, condition)
        }
    };
    let report = JournalReport {
        file: name.to_string(),
        bytes,
        condition,
    };
    Some((report, damage))
}
