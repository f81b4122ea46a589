//! What a disk reports of itself.

use std::fmt;
use std::path::PathBuf;

/// One disk's part of [`Stats`](crate::Stats).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct DiskStats {
    /// Its directory.
    pub path: PathBuf,
    /// Whether it takes new segments.
    pub state: DiskState,
    /// The I/O engine in use.
    pub io: String,
    /// Free space, including the reserve.
    pub free_bytes: u64,
    /// What segments may still take: the free space less the reserve, within the limit.
    pub usable_bytes: u64,
    /// Segments' files, including those set aside.
    pub used_bytes: u64,
    /// The most that they may take, if there is a limit.
    #[doc(hidden)]
    pub limit_bytes: Option<u64>,
    /// What all disks on its file system may take together: the free space less the reserve.
    #[doc(hidden)]
    pub unreserved_bytes: u64,
    /// Its file system's device number, if it is a directory.
    #[doc(hidden)]
    pub device: Option<u64>,
}

/// A disk's health. Every state returns to [`Self::Ok`] unaided once its cause has passed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DiskState {
    /// It takes new segments.
    Ok,
    /// It is at its reserve or limit, or refused a write for lack of space. It is still read.
    Full,
    /// It returned an error, and no test write has succeeded since. It is still read.
    Failing,
    /// An operation is overdue. It gets no work until that one ends.
    Hung,
}

impl fmt::Display for DiskState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ok => "ok",
            Self::Full => "full",
            Self::Failing => "failing",
            Self::Hung => "hung",
        })
    }
}
