//! Runs a future on a thread of its own, whose clock jumps ahead whenever all tasks wait.

use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::oneshot;
use tokio::task::LocalSet;
use tokio::time::{sleep, timeout};
use tracing_subscriber::layer::SubscriberExt;

use crate::{chance, interpose, story};

thread_local! {
    /// Takes the first panic on this thread, even one that a runtime or a host catches.
    static FIRST_PANIC: RefCell<Option<oneshot::Sender<String>>> = const { RefCell::new(None) };
}

/// How a simulation has ended.
#[derive(Debug)]
pub struct Outcome<T> {
    /// Its result, or else the end of its story and the panic that cut it short.
    pub result: Result<T, String>,
    /// The simulated time that it took.
    pub elapsed: Duration,
    /// A hash of every byte that was sent and every line that was logged, with their times.
    pub trace: u64,
}

/// Runs `script` until it ends or any task panics. As the first simulation of its process, it
/// replays exactly; tokio seeds later ones from a counter that the whole process shares.
pub fn simulate<T: Send, F: Future<Output = T>>(
    seed: u64,
    is_verbose: bool,
    script: impl FnOnce() -> F + Send,
) -> Outcome<T> {
    watch_for_panics();
    let run = || {
        interpose::begin(seed);
        chance::seed(seed);
        let _logs =
            tracing::subscriber::set_default(tracing_subscriber::registry().with(story::Logs));
        let (sender, mut panicked) = oneshot::channel();
        FIRST_PANIC.set(Some(sender));
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_time().start_paused(true).build().unwrap();
        LocalSet::new().block_on(&runtime, async {
            story::begin(is_verbose);
            let result = tokio::select! {
                biased;
                Ok(panic) = &mut panicked => Err(panic),
                Ok(result) = AssertUnwindSafe(Box::pin(script())).catch_unwind() => Ok(result),
            };
            let (last, trace) = story::end();
            let result = result.map_err(|panic| {
                format!(
                    "{last}\n{:9.3}s  FAILED: {panic}",
                    story::now().as_secs_f64()
                )
            });
            Outcome {
                result,
                elapsed: story::now(),
                trace,
            }
        })
    };
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(16 << 20);
        thread.spawn_scoped(scope, run).unwrap().join().unwrap()
    })
}

fn watch_for_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| match FIRST_PANIC.take() {
            Some(first) => {
                let (message, at) = (
                    panic.payload_as_str().unwrap_or_default(),
                    panic.location().unwrap(),
                );
                let _ = first.send(format!("{message} ({at})"));
            }
            None => usual(panic),
        }));
    });
}

/// Panics if `work` takes longer than `limit`.
pub async fn within<T>(limit: Duration, what: &str, work: impl Future<Output = T>) -> T {
    let outcome = timeout(limit, work).await;
    outcome.unwrap_or_else(|_| panic!("{what} has not ended in {limit:?}"))
}

/// Tries `condition` once a second, and panics with its last error after `limit`.
pub async fn wait_until<T>(
    limit: Duration,
    what: &str,
    mut condition: impl AsyncFnMut() -> Result<T, String>,
) -> T {
    let started = story::now();
    loop {
        match within(limit * 2, what, condition()).await {
            Ok(value) => return value,
            Err(why) if story::now() - started > limit => {
                panic!("waited {limit:?} in vain until {what}: {why}")
            }
            Err(_) => sleep(Duration::from_secs(1)).await,
        }
    }
}
