//! Background tasks whose panics reach the callers that depend on them.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::FutureExt;
use tokio::sync::SetOnce;
use tokio::task::JoinHandle;

/// What panicked, and with which words.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{task} panicked: {message}")]
pub struct Panic {
    task: String,
    message: String,
}

/// Runs `work`, and turns its panic into an error that calls it `name`.
async fn catch<T>(name: impl ToString, work: impl Future<Output = T>) -> Result<T, Panic> {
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

/// The tasks of one store or one client. Clones share them.
///
/// A task that panics may leave shared state half changed, and callers waiting for it. So the first
/// panic stops the other tasks, and becomes the result of every pending and later call.
#[derive(Debug, Clone, Default)]
pub struct Supervisor(Arc<SetOnce<Panic>>);

impl Supervisor {
    /// Starts `task` on the current runtime. It runs on if the handle is dropped.
    pub fn spawn(
        &self,
        name: impl ToString + Send + 'static,
        task: impl Future<Output = ()> + Send + 'static,
    ) -> JoinHandle<()> {
        let (supervisor, task) = (self.clone(), Box::pin(task));
        tokio::spawn(async move {
            if let Err(panic) = supervisor.guard(catch(name, task)).await {
                // Only the first panic is kept, since it may have caused the others.
                supervisor.0.set(panic).ok();
            }
        })
    }

    /// The result of `call`, unless a task has panicked or does so meanwhile.
    pub async fn guard<T, E: From<Panic>>(
        &self,
        call: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        self.check()?;
        // The call comes first, so that one which is ready at once takes no lock here.
        let result = tokio::select! {
            biased;
            result = call => result,
            panic = self.0.wait() => Err(panic.clone().into()),
        };
        // Even a success may rest on what the task left half done.
        self.check()?;
        result
    }

    fn check(&self) -> Result<(), Panic> {
        self.0.get().cloned().map_or(Ok(()), Err)
    }
}
