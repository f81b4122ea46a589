//! Turns a task's panic into an error.

use std::panic::AssertUnwindSafe;

use futures::FutureExt;

/// What panicked, and with which words.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{task} panicked: {message}")]
pub struct Panic {
    task: String,
    message: String,
}

/// Runs `work`, and turns its panic into an error that calls it `name`.
pub async fn catch<T>(name: impl ToString, work: impl Future<Output = T>) -> Result<T, Panic> {
    let outcome = AssertUnwindSafe(work).catch_unwind().await;
    outcome.map_err(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied());
        Panic {
            task: name.to_string(),
            message: text.unwrap_or("no message").to_owned(),
        }
    })
}
