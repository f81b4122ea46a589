//! The io_uring driver: one ring and one thread for each directory.
//!
//! The thread owns each request's file and buffer from submission to completion. A caller that
//! gives up therefore frees nothing that the kernel still uses.
#![allow(
    unsafe_code,
    reason = "the kernel uses buffers after the call that submits them"
)]

use std::collections::HashMap;
use std::io::{self, IoSliceMut};
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, TryRecvError};
use std::time::Duration;

use io_uring::types::{Fd, FsyncFlags};
use io_uring::{IoUring, opcode, squeue};
use rustix::event::{EventfdFlags, PollFlags, eventfd};
use rustix::io::Errno;
use tokio::sync::oneshot;

use super::buffer::IoBuffer;
use super::syscalls::{MAX_VECTORS, Operation};

const DEPTH: usize = 128;

/// The tag of the poll on the doorbell. Requests count from 1.
const DOORBELL: u64 = 0;

#[derive(Debug)]
pub struct Ring {
    requests: mpsc::Sender<Request>,
    /// Declared last, so that the thread is woken after the channel has closed.
    doorbell: RingOnDrop,
}

#[derive(Debug)]
struct Doorbell {
    event: OwnedFd,
    /// Set from when the bell is rung until the thread has heard it. Ringing again meanwhile would
    /// only cost a system call.
    ringing: AtomicBool,
}

#[derive(Debug)]
struct RingOnDrop(Arc<Doorbell>);

struct Request {
    file: Arc<dyn AsRawFd + Send + Sync>,
    operation: Operation,
    buffer: IoBuffer,
    reply: oneshot::Sender<(IoBuffer, io::Result<usize>)>,
}

struct Driver {
    ring: IoUring,
    requests: mpsc::Receiver<Request>,
    doorbell: Arc<Doorbell>,
    /// The requests by tag, each with the vectors that point into its buffer. The kernel may read
    /// those until the request completes.
    in_flight: HashMap<u64, (Vec<IoSliceMut<'static>>, Request)>,
    last_tag: u64,
}

impl Ring {
    #[expect(
        clippy::disallowed_methods,
        reason = "a real ring needs a thread of its own"
    )]
    pub fn start() -> io::Result<Self> {
        let ring = IoUring::new(2 * DEPTH as u32)?;
        // Kernels before 5.12 have io_uring, but with known faults in its worker threads.
        if !ring.params().is_feature_native_workers() {
            return Err(io::Error::other("the kernel is older than 5.12"));
        }
        // A seccomp filter may allow a ring to be made, and forbid its use.
        ring.submit()?;
        let doorbell = Arc::new(Doorbell {
            event: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
            ringing: AtomicBool::new(false),
        });
        let (sender, requests) = mpsc::channel();
        let driver = Driver {
            ring,
            requests,
            doorbell: doorbell.clone(),
            in_flight: HashMap::new(),
            last_tag: DOORBELL,
        };
        let thread = std::thread::Builder::new().name("faro-uring".into());
        thread.spawn(move || driver.run())?;
        Ok(Self {
            requests: sender,
            doorbell: RingOnDrop(doorbell),
        })
    }

    /// The buffer comes back even if the operation fails, unless the ring itself does.
    pub async fn run(
        &self,
        file: Arc<dyn AsRawFd + Send + Sync>,
        operation: Operation,
        buffer: IoBuffer,
    ) -> io::Result<(IoBuffer, io::Result<usize>)> {
        let stopped = || io::Error::other("the io_uring thread has stopped");
        let (reply, answer) = oneshot::channel();
        let request = Request {
            file,
            operation,
            buffer,
            reply,
        };
        self.requests.send(request).map_err(|_| stopped())?;
        self.doorbell.0.ring();
        answer.await.map_err(|_| stopped())
    }
}

impl Doorbell {
    fn ring(&self) {
        if !self.ringing.swap(true, SeqCst) {
            // This fails only if the counter is full, and then the bell is ringing already.
            rustix::io::write(&self.event, &1u64.to_ne_bytes()).ok();
        }
    }

    /// Resets the bell. The channel must be read after this, so that a request that did not ring,
    /// because the bell was ringing already, is not missed.
    fn silence(&self) {
        rustix::io::read(&self.event, &mut [0; 8]).ok();
        // Unlike a store, a swap also makes visible all that was sent before any earlier swap.
        self.ringing.swap(false, SeqCst);
    }
}

impl Drop for RingOnDrop {
    fn drop(&mut self) {
        self.0.ring();
    }
}

impl Driver {
    #[expect(clippy::disallowed_methods, reason = "this is the ring's own thread")]
    fn run(mut self) {
        self.watch_doorbell();
        while self.accept() {
            if let Err(error) = self.ring.submit_and_wait(1) {
                let passing = [Errno::INTR, Errno::AGAIN, Errno::BUSY, Errno::NOMEM];
                if !Errno::from_io_error(&error).is_some_and(|errno| passing.contains(&errno)) {
                    tracing::error!(%error, "io_uring failed; its disk is out of service");
                    return;
                }
                std::thread::sleep(Duration::from_millis(1));
            }
            self.reap();
        }
    }

    /// Queues new requests. Returns false once none can come; each request keeps the sender
    /// alive through its file, so by then none is in flight.
    fn accept(&mut self) -> bool {
        while self.in_flight.len() < DEPTH {
            match self.requests.try_recv() {
                Ok(request) => self.submit(request),
                Err(error) => return error == TryRecvError::Empty,
            }
        }
        true
    }

    fn submit(&mut self, mut request: Request) {
        let chunks = request.buffer.chunks_mut().into_iter().take(MAX_VECTORS);
        // SAFETY: the vectors are kept beside their buffer, whose bytes do not move with it, and
        // are dropped before it is used again.
        let unbound = |chunk: &mut [u8]| unsafe { &mut *std::ptr::from_mut(chunk) };
        let vectors: Vec<_> = chunks.map(unbound).map(IoSliceMut::new).collect();
        let fd = Fd(request.file.as_raw_fd());
        // `IoSliceMut` is guaranteed to have the layout of `iovec`.
        let (list, count) = (vectors.as_ptr().cast(), vectors.len() as u32);
        let entry = match request.operation {
            Operation::Read { offset } => {
                opcode::Readv::new(fd, list, count).offset(offset).build()
            }
            Operation::Write { offset } => {
                opcode::Writev::new(fd, list, count).offset(offset).build()
            }
            Operation::Sync => opcode::Fsync::new(fd).flags(FsyncFlags::DATASYNC).build(),
        };
        self.last_tag += 1;
        self.in_flight.insert(self.last_tag, (vectors, request));
        self.push(entry.user_data(self.last_tag));
    }

    fn watch_doorbell(&mut self) {
        let poll = opcode::PollAdd::new(
            Fd(self.doorbell.event.as_raw_fd()),
            PollFlags::IN.bits().into(),
        );
        self.push(poll.build().user_data(DOORBELL));
    }

    fn push(&mut self, entry: squeue::Entry) {
        // SAFETY: all that the entry points to stays in `in_flight` until it completes, or is
        // leaked when the driver is dropped. The doorbell's poll points to nothing.
        let pushed = unsafe { self.ring.submission().push(&entry) };
        pushed.expect("the queue is larger than the most entries in flight");
    }

    fn reap(&mut self) {
        let completed: Vec<_> = self.ring.completion().collect();
        for entry in completed {
            let Some((vectors, request)) = self.in_flight.remove(&entry.user_data()) else {
                self.doorbell.silence();
                self.watch_doorbell();
                continue;
            };
            drop(vectors);
            let moved = usize::try_from(entry.result())
                .map_err(|_| io::Error::from_raw_os_error(-entry.result()));
            drop(request.file);
            request.reply.send((request.buffer, moved)).ok();
        }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        // Requests are left only if the ring failed. The kernel may still write to their buffers,
        // so those are leaked.
        for (_, (vectors, request)) in self.in_flight.drain() {
            std::mem::forget((vectors, request.buffer));
        }
    }
}
