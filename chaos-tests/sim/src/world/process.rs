//! A process: tasks that can be frozen or killed together.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use tokio::task::AbortHandle;

use crate::{chance, interpose, story};

#[derive(Debug)]
pub struct Process {
    name: Arc<str>,
    /// How far its machine's wall clock is ahead.
    skew_ms: Arc<AtomicI64>,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    tasks: Vec<AbortHandle>,
    /// While it is frozen, the tasks that are due.
    frozen: Option<Vec<Waker>>,
    is_dead: bool,
}

impl Process {
    pub fn new(name: Arc<str>, skew_ms: Arc<AtomicI64>) -> Arc<Self> {
        let state = Mutex::default();
        Arc::new(Self {
            name,
            skew_ms,
            state,
        })
    }

    pub fn kill(&self) {
        let mut state = self.state.lock();
        state.is_dead = true;
        state.tasks.drain(..).for_each(|task| task.abort());
    }

    pub fn set_frozen(&self, is_frozen: bool) {
        let due = std::mem::replace(&mut self.state.lock().frozen, is_frozen.then(Vec::new));
        due.into_iter().flatten().for_each(Waker::wake);
    }

    pub fn tasks(&self) -> usize {
        let tasks = &mut self.state.lock().tasks;
        tasks.retain(|task| !task.is_finished());
        tasks.len()
    }
}

impl faro_host::Machine for Process {
    fn wall_clock(&self) -> SystemTime {
        let true_ms = (interpose::EPOCH + story::now()).as_millis() as u64;
        UNIX_EPOCH
            + Duration::from_millis(true_ms.saturating_add_signed(self.skew_ms.load(Relaxed)))
    }

    fn random(&self) -> u64 {
        chance::bits()
    }

    fn cores(&self) -> usize {
        2
    }

    fn processor_time(&self) -> Duration {
        Duration::ZERO
    }

    fn open_file_limit(&self) -> u64 {
        1024
    }

    fn adopt(&self, task: AbortHandle) {
        let mut state = self.state.lock();
        if state.is_dead {
            return task.abort();
        }
        if state.tasks.len() == state.tasks.capacity() {
            state.tasks.retain(|task| !task.is_finished());
        }
        state.tasks.push(task);
    }

    fn poll_running(&self, cx: &mut Context<'_>) -> Poll<()> {
        if let Some(due) = &mut self.state.lock().frozen {
            due.push(cx.waker().clone());
            return Poll::Pending;
        }
        interpose::set_time(story::now());
        story::set_speaker(&self.name);
        Poll::Ready(())
    }
}
