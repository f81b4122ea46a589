//! Errors, sorted by what the caller should do next.

use std::fmt;

use faro_host::Panic;
use faro_proto::{Attempt, Malformed};

/// The result of any call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What to do about an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The data cannot be had. Compute it again, under a new attempt id.
    Recompute,
    /// The cluster could not do this now, although the client has retried. Try later; a writer
    /// needs a new attempt id for that.
    Retry,
    /// The cluster will not do this: the name is taken by other bytes or was removed, a
    /// credential is not accepted, or a quota is used up.
    Refused,
    /// The call or a setting is wrong. Fix it.
    Invalid,
    /// A background task has panicked, which is a bug, so the client refuses every call. Make a new
    /// [`Client`](crate::Client).
    Panicked,
}

/// Why data cannot be had.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Absence {
    /// No server has heard of it. After a crash, this may stand for the other two.
    Unknown,
    /// It was removed on request.
    Removed,
    /// Its servers are gone, or have lost or damaged it.
    Lost,
}

/// The first block that a reader could not get.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Missing {
    /// The attempt that wrote it.
    pub attempt: Attempt,
    /// Its partition.
    pub partition: u32,
    /// Why it is missing.
    pub reason: Absence,
    /// The addresses of the servers that were asked and may have had it. The likeliest come first.
    pub servers: Vec<String>,
}

/// A failed call. It displays as one line that names the cause.
#[derive(Debug, Clone)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    absence: Option<Absence>,
    missing: Option<Box<Missing>>,
}

impl Error {
    /// What to do next.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Why data cannot be had, for [`ErrorKind::Recompute`], and for a refusal because the app was
    /// removed.
    pub fn absence(&self) -> Option<Absence> {
        self.absence
    }

    /// For [`ErrorKind::Recompute`] from a reader: which block it lacks.
    pub fn missing(&self) -> Option<&Missing> {
        self.missing.as_deref()
    }

    pub(crate) fn new(kind: ErrorKind, message: impl ToString) -> Self {
        Self {
            kind,
            message: message.to_string(),
            absence: None,
            missing: None,
        }
    }

    pub(crate) fn refused(message: impl ToString) -> Self {
        Self::new(ErrorKind::Refused, message)
    }

    pub(crate) fn invalid(message: impl ToString) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(crate) fn check_version(what: &str, version: u32) -> Result<()> {
        match version {
            0 => Ok(()),
            _ => Err(Self::invalid(format!(
                "{what} has version {version}, and needs a newer client"
            ))),
        }
    }

    pub(crate) fn retry(message: impl ToString) -> Self {
        Self::new(ErrorKind::Retry, message)
    }

    pub(crate) fn absent(absence: Absence, message: impl ToString) -> Self {
        let mut error = Self::new(ErrorKind::Recompute, message);
        error.absence = Some(absence);
        error
    }

    pub(crate) fn app_removed(message: impl ToString) -> Self {
        let mut error = Self::refused(message);
        error.absence = Some(Absence::Removed);
        error
    }

    pub(crate) fn lacking(missing: Missing, message: impl ToString) -> Self {
        let mut error = Self::absent(missing.reason, message);
        error.missing = Some(Box::new(missing));
        error
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<Malformed> for Error {
    fn from(error: Malformed) -> Self {
        Self::invalid(error)
    }
}

#[doc(hidden)]
impl From<faro_net::Error> for Error {
    fn from(error: faro_net::Error) -> Self {
        match error {
            faro_net::Error::Unavailable(message) => Self::retry(message),
            faro_net::Error::Refused(message) => Self::refused(message),
            faro_net::Error::AppRemoved(message) => Self::app_removed(message),
            faro_net::Error::Invalid(message) => Self::invalid(message),
        }
    }
}

#[doc(hidden)]
impl From<Panic> for Error {
    fn from(panic: Panic) -> Self {
        Self::new(ErrorKind::Panicked, panic)
    }
}

impl fmt::Display for Absence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unknown => "is unknown",
            Self::Removed => "was removed",
            Self::Lost => "is lost",
        })
    }
}
