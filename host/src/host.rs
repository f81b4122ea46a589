//! A machine, and the supervised tasks of one store, client or node on it.

use std::future::poll_fn;
use std::ops::Deref;
use std::sync::Arc;
use std::task::ready;
use std::time::{Duration, UNIX_EPOCH};

use tokio::sync::SetOnce;
use tokio::task::{AbortHandle, JoinHandle, JoinSet};

use crate::machine::{Machine, RealMachine};
use crate::panics::{Panic, catch};

/// Gives the [`Machine`]'s clock and randomness, and runs tasks on it. Clones share the tasks.
///
/// A task that panics may leave shared state half changed, and callers waiting for it. So the first
/// panic stops the other tasks, and becomes the result of every pending and later call.
#[derive(Debug, Clone)]
pub struct Host {
    machine: Arc<dyn Machine>,
    panic: Arc<SetOnce<Panic>>,
}

impl Host {
    /// A host on this process's own machine.
    pub fn real() -> Self {
        Self::on(Arc::new(RealMachine))
    }

    /// A host with no tasks yet.
    pub fn on(machine: Arc<dyn Machine>) -> Self {
        let panic = Arc::default();
        Self { machine, panic }
    }

    /// The wall clock, as the time since the Unix epoch.
    pub fn unix_time(&self) -> Duration {
        let now = self.machine.wall_clock();
        now.duration_since(UNIX_EPOCH).unwrap_or_default()
    }

    /// Starts supervised work on the current runtime. It runs on if the handle is dropped.
    pub fn spawn(
        &self,
        name: impl ToString + Send + 'static,
        task: impl Future<Output = ()> + Send + 'static,
    ) -> JoinHandle<()> {
        let (host, task) = (self.clone(), Box::pin(task));
        self.spawn_joined(async move {
            if let Err(panic) = host.guard(catch(name, task)).await {
                // Only the first panic is kept, since it may have caused the others.
                host.panic.set(panic).ok();
            }
        })
    }

    /// Starts a task whose result, or panic, goes to whoever awaits the handle.
    #[expect(clippy::disallowed_methods, reason = "all tasks start here")]
    pub fn spawn_joined<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        let handle = tokio::spawn(self.on_machine(task));
        self.machine.adopt(handle.abort_handle());
        handle
    }

    /// The same for a task that ends with `set`.
    #[expect(clippy::disallowed_methods, reason = "all tasks start here")]
    pub fn spawn_in<T: Send + 'static>(
        &self,
        set: &mut JoinSet<T>,
        task: impl Future<Output = T> + Send + 'static,
    ) -> AbortHandle {
        let handle = set.spawn(self.on_machine(task));
        self.machine.adopt(handle.clone());
        handle
    }

    /// The result of `call`, unless a supervised task has panicked or does so meanwhile.
    pub async fn guard<T, E: From<Panic>>(
        &self,
        call: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        self.check()?;
        // The call comes first, so that one which is ready at once takes no lock here.
        let result = tokio::select! {
            biased;
            result = call => result,
            panic = self.panic.wait() => Err(panic.clone().into()),
        };
        // Even a success may rest on what the task left half done.
        self.check()?;
        result
    }

    fn check(&self) -> Result<(), Panic> {
        self.panic.get().cloned().map_or(Ok(()), Err)
    }

    fn on_machine<F: Future>(&self, task: F) -> impl Future<Output = F::Output> + use<F> {
        let (machine, mut task) = (self.machine.clone(), Box::pin(task));
        poll_fn(move |cx| {
            ready!(machine.poll_running(cx));
            task.as_mut().poll(cx)
        })
    }
}

impl Deref for Host {
    type Target = dyn Machine;

    fn deref(&self) -> &Self::Target {
        &*self.machine
    }
}
