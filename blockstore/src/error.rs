//! The store's error, sorted by what the caller should do next.

use std::fmt::Display;

use rustix::io::Errno;

/// Why a call failed. It displays as one line.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The kinds of [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The store has no such tile.
    Unknown,
    /// A removal mark or a tombstone covers the attempt.
    Removed,
    /// The store had the data, and it is damaged or was dropped from memory.
    Lost,
    /// Other content has this name, or the tile has another level or replica count.
    Conflict,
    /// The disks can take no more, or memory cannot drain. This may pass.
    Full,
    /// The store is shutting down.
    Closed,
    /// The request, the configuration or a directory's format cannot be used.
    Invalid,
    /// A disk or the bucket failed or did not answer. This may pass.
    Io,
    /// A background task has panicked, so the store refuses every call. Drop it, and open it again.
    Panicked,
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        let message = message.to_string();
        Self { kind, message }
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(crate) fn closed() -> Self {
        Self::new(ErrorKind::Closed, "the store is shutting down")
    }

    pub(crate) fn no_disk() -> Self {
        Self::new(ErrorKind::Full, "every disk is full, failing or hung")
    }

    /// The error for an I/O failure. `action` completes the sentence "cannot ...".
    pub(crate) fn io(action: impl Display, cause: &std::io::Error) -> Self {
        let kind = match is_out_of_space(cause) {
            true => ErrorKind::Full,
            false => ErrorKind::Io,
        };
        Self::new(kind, format_args!("cannot {action}: {cause}"))
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

pub(crate) fn is_out_of_space(error: &std::io::Error) -> bool {
    use std::io::ErrorKind::{QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded)
}

/// Whether the process or the kernel has run short of something, which says nothing about a disk.
pub(crate) fn is_shortage(error: &std::io::Error) -> bool {
    use std::io::ErrorKind::{Interrupted, OutOfMemory, WouldBlock};
    let errno = Errno::from_io_error(error);
    matches!(error.kind(), Interrupted | OutOfMemory | WouldBlock)
        || matches!(errno, Some(Errno::MFILE | Errno::NFILE | Errno::NOBUFS))
}
