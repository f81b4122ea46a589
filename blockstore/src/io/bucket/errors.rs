//! Turns the failures of `object_store` into one line each, sorted by what they mean.
//!
//! | Kind | Means |
//! |---|---|
//! | `NotFound` | No such object, or no such bucket |
//! | `PermissionDenied` | The credentials are refused |
//! | `InvalidInput` | Some other setting is wrong, so the same request would fail again |
//! | `Interrupted` | The bucket's region has just been discovered, so the same request may work |
//! | any other | An outage |

use std::fmt::Display;
use std::io;
use std::panic::AssertUnwindSafe;

use futures::FutureExt;

const MAX_MESSAGE_CHARS: usize = 600;

/// The codes with which S3 and its token service answer 400 to a request that may work next time.
const PASSING: [&str; 5] = [
    "RequestTimeout",
    "IncompleteBody",
    "BadDigest",
    "Throttl",
    "IDPCommunicationError",
];

tokio::task_local! {
    static CONTAINED: ();
}

/// Makes an error one line of bounded length. Whatever follows the message in a server's answer is
/// cut, since S3 repeats the session's token there.
pub fn one_line(error: &dyn Display) -> String {
    let text = error.to_string();
    let text = text.split("</Message>").next().unwrap_or_default();
    let words = text.split(|c: char| c.is_whitespace() || c.is_control());
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    words.join(" ").chars().take(MAX_MESSAGE_CHARS).collect()
}

pub fn convert(error: object_store::Error) -> io::Error {
    // The outer errors say what was tried, and only the innermost says why it failed.
    let mut cause: &dyn std::error::Error = &error;
    while let Some(source) = cause.source() {
        cause = source;
    }
    let (message, cause) = (one_line(&error), one_line(&cause));
    let kind = match error {
        object_store::Error::NotFound { .. } => io::ErrorKind::NotFound,
        object_store::Error::PermissionDenied { .. }
        | object_store::Error::Unauthenticated { .. } => io::ErrorKind::PermissionDenied,
        _ => kind_of(&cause),
    };
    match error.to_string().contains(&cause) || message.contains(&cause) {
        true => io::Error::new(kind, message),
        false => io::Error::new(kind, format!("{message}: {cause}")),
    }
}

/// Finds the HTTP status in an error's text. `object_store` gives most statuses only there, such as
/// those of listings and of token services.
fn kind_of(cause: &str) -> io::ErrorKind {
    let status = cause.split_once("status code: ");
    match status.and_then(|(_, rest)| rest.get(..3)) {
        Some("401" | "403") => io::ErrorKind::PermissionDenied,
        Some("400") if PASSING.iter().any(|code| cause.contains(code)) => io::ErrorKind::Other,
        Some("400" | "405") => io::ErrorKind::InvalidInput,
        None if cause.contains("redirect without LOCATION") => io::ErrorKind::InvalidInput,
        _ => io::ErrorKind::Other,
    }
}

pub fn is_absent(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::NotFound
}

/// Turns a panic in `request` into an error. `object_store` panics on settings that fit no header
/// or URL, such as a key with a line break.
pub async fn contain<T>(request: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let outcome = AssertUnwindSafe(CONTAINED.scope((), request)).catch_unwind();
    let message = "the endpoint or a credential is malformed";
    (outcome.await).map_err(|_| io::Error::new(io::ErrorKind::InvalidInput, message))?
}

/// Whether this thread is within [`contain`].
pub fn is_contained() -> bool {
    CONTAINED.try_with(|()| ()).is_ok()
}
