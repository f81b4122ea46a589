//! Replaces two functions of the C library, for the thread that simulates.
//!
//! Faro takes its time and randomness from its host, but its libraries do not: hash maps and
//! tokio's `select!` seed themselves from the system, and HTTP/2 reads the clock. A program's own
//! definition of a C function wins over the library's, so these make the libraries replay too.

#![expect(unsafe_code, reason = "it stands in for the C library")]

use std::cell::Cell;
use std::time::Duration;

use libc::{c_int, c_uint, c_void, clockid_t, size_t, ssize_t, timespec};

/// Where the wall clock starts, since the Unix epoch.
pub const EPOCH: Duration = Duration::from_secs(1_800_000_000);

thread_local! {
    /// The seed and the simulated time, on a thread that simulates.
    static SIMULATED: Cell<Option<(u64, Duration)>> = const { Cell::new(None) };
}

/// From now on, this thread's system clock and randomness are simulated.
pub fn begin(seed: u64) {
    SIMULATED.set(Some((seed, Duration::ZERO)));
}

pub fn set_time(now: Duration) {
    SIMULATED.set(SIMULATED.get().map(|(seed, _)| (seed, now)));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn getrandom(buffer: *mut c_void, length: size_t, flags: c_uint) -> ssize_t {
    let Some((seed, _)) = SIMULATED.get() else {
        // SAFETY: the caller's arguments go to the system call that the C library would make.
        return unsafe { libc::syscall(libc::SYS_getrandom, buffer, length, flags) as ssize_t };
    };
    for (at, byte) in (0..length).zip(seed.to_le_bytes().into_iter().cycle()) {
        // SAFETY: the caller has `length` bytes at `buffer`.
        unsafe { buffer.cast::<u8>().add(at).write(byte) };
    }
    length as ssize_t
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: clockid_t, time: *mut timespec) -> c_int {
    let Some((_, now)) = SIMULATED.get() else {
        // SAFETY: the caller's arguments go to the system call that the C library would make.
        return unsafe { libc::syscall(libc::SYS_clock_gettime, clock, time) as c_int };
    };
    let now = EPOCH + now;
    let (tv_sec, tv_nsec) = (now.as_secs() as _, now.subsec_nanos().into());
    // SAFETY: the caller has a `timespec` at `time`.
    unsafe { time.write(timespec { tv_sec, tv_nsec }) };
    0
}
