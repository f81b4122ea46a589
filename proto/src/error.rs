//! The one error of this crate.

/// Bytes or text from outside that break a layout or a limit.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(String);

impl Malformed {
    /// Wraps a sentence that names the cause.
    #[doc(hidden)]
    pub fn new(cause: impl Into<String>) -> Self {
        Self(cause.into())
    }
}
