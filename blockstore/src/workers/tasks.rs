//! Ties the workers' tasks to the life of their store.

use faro_host::Host;
use futures::FutureExt;
use tokio_util::sync::{CancellationToken, DropGuard};

#[derive(Clone)]
pub struct Tasks {
    host: Host,
    dropped: CancellationToken,
}

impl Tasks {
    /// Dropping the guard ends all of the tasks.
    pub fn new(host: Host) -> (Self, DropGuard) {
        let dropped = CancellationToken::new();
        let guard = dropped.clone().drop_guard();
        (Self { host, dropped }, guard)
    }

    /// Runs `task` until it ends or the store is dropped. If it panics, the store's calls fail.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let name = std::any::type_name_of_val(&task).trim_end_matches("::{{closure}}");
        let running = self.dropped.clone().run_until_cancelled_owned(task);
        self.host.spawn(name, running.map(drop));
    }
}
