//! The choice between io_uring and plain system calls.

use std::fmt;
use std::str::FromStr;

use crate::error::Error;

/// The I/O engine for directories. Either uses direct I/O where the file system has it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IoMode {
    /// io_uring if it works here, and otherwise [`Self::Plain`].
    #[default]
    Auto,
    /// io_uring, or fail to open.
    Uring,
    /// Positioned reads and writes on a thread pool.
    Plain,
}

impl FromStr for IoMode {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        [Self::Auto, Self::Uring, Self::Plain]
            .into_iter()
            .find(|mode| mode.to_string().eq_ignore_ascii_case(text))
            .ok_or_else(|| {
                Error::invalid(format!(
                    "{text:?} is not an I/O mode: use auto, uring or plain"
                ))
            })
    }
}

impl fmt::Display for IoMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::Uring => "uring",
            Self::Plain => "plain",
        })
    }
}
