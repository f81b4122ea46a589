//! Why a call to the cluster has failed.

/// The result of a call to the cluster.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Each holds one line that names the cause.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    /// Nobody could answer now, and a later call may succeed.
    #[error("{0}")]
    Unavailable(String),
    /// A credential is not accepted, or an app is not admitted.
    #[error("{0}")]
    Refused(String),
    /// The app that the call is about has been removed.
    #[error("{0}")]
    AppRemoved(String),
    /// The call or a setting is wrong.
    #[error("{0}")]
    Invalid(String),
}
