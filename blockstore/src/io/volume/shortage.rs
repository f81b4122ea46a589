//! Gets a system call past a shortage of memory, threads or file descriptors.

use std::io;
use std::os::fd::OwnedFd;
use std::time::Duration;

use parking_lot::Mutex;
use rustix::event::{EventfdFlags, eventfd};
use rustix::io::Errno;

/// Enough descriptors for two evictions and the journal, each of which also opens the folder to
/// sync it.
const SPARE_DESCRIPTORS: usize = 8;

/// Repeats `call` for about a second, for as long as its error `may_pass`. It blocks.
#[expect(
    clippy::disallowed_methods,
    reason = "it waits on a blocking thread for the real kernel"
)]
pub fn retry<T>(
    may_pass: impl Fn(&io::Error) -> bool,
    mut call: impl FnMut() -> io::Result<T>,
) -> io::Result<T> {
    for pause_ms in (0..10).map(|doublings| 1 << doublings) {
        match call() {
            Err(error) if may_pass(&error) => std::thread::sleep(Duration::from_millis(pause_ms)),
            result => return result,
        }
    }
    call()
}

/// Descriptors that are held only to be given up, so that slices can still be evicted when the rest
/// of the process has taken all others.
#[derive(Debug, Default)]
pub struct SpareDescriptors(Mutex<Vec<OwnedFd>>);

impl SpareDescriptors {
    /// Takes as many as are missing, if they can be had.
    pub fn refill(&self) {
        let mut held = self.0.lock();
        let missing = SPARE_DESCRIPTORS - held.len();
        held.extend((0..missing).map_while(|_| eventfd(0, EventfdFlags::CLOEXEC).ok()));
    }

    /// Makes `call`, and gives up a descriptor each time that it finds none.
    pub fn lend<T>(&self, call: impl Fn() -> io::Result<T>) -> io::Result<T> {
        loop {
            let result = call();
            let errno = result.as_ref().err().and_then(Errno::from_io_error);
            if !matches!(errno, Some(Errno::MFILE | Errno::NFILE)) || self.0.lock().pop().is_none()
            {
                return result;
            }
        }
    }
}
