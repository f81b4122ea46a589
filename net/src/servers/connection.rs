//! One data connection, which carries many calls at once.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use faro_proto::ServerId;
use faro_proto::wire::frame::{self, Frame, PROGRESS_EVERY};
use faro_proto::wire::handshake::{GREETING_BYTES, STREAMLINED, Versions};
use faro_proto::wire::pb::{self, reply, request};
use parking_lot::{Mutex, MutexGuard};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};
use tokio_util::task::AbortOnDropHandle;

use super::buffers::Buffers;
use super::ledger::{Answer, Ledger};
use super::pace::Pace;
use crate::dial::Dialer;
use crate::environment::{Input, Output, Plane};

/// Why a call got no answer.
pub(super) enum NoAnswer {
    Closed(String),
    TimedOut(Duration),
}

/// What the calls share with the task that moves their frames.
#[derive(Debug)]
struct Shared {
    ledger: Mutex<Ledger>,
    has_frames: Notify,
    buffers: Arc<dyn Buffers>,
    pace: Arc<Pace>,
}

#[derive(Debug)]
pub(super) struct Connection {
    shared: Arc<Shared>,
    /// Whether offers may bring their data, and the server reports its progress.
    pub(super) is_streamlined: bool,
    /// How long it took to open.
    pub(super) handshake: Duration,
    traffic: AbortOnDropHandle<()>,
}

impl Connection {
    /// Connects, and checks that it is `server` that listens at `address`.
    pub(super) async fn open(
        dialer: &Dialer,
        (server, address): (u64, &str),
        buffers: Arc<dyn Buffers>,
        pace: Arc<Pace>,
    ) -> io::Result<Self> {
        let began = Instant::now();
        let (input, mut output) = dialer.open(address, address, Plane::Data).await?;
        let mut input = BufReader::new(input);
        output.write_all(&Versions::OURS.greeting()).await?;
        output.flush().await?;
        let mut greeting = [0; GREETING_BYTES];
        input.read_exact(&mut greeting).await?;
        let version = Versions::from_greeting(greeting)
            .and_then(|theirs| Versions::agree(Versions::OURS, theirs))
            .map_err(frame::invalid)?;
        match frame::read_header::<pb::Reply>(&mut input).await?.0.kind {
            Some(reply::Kind::Welcome(welcome)) if welcome.server_id == server => {}
            Some(reply::Kind::Welcome(welcome)) => {
                let other = ServerId(welcome.server_id);
                return Err(io::Error::other(format!(
                    "server {other} has taken its address"
                )));
            }
            Some(reply::Kind::Failure(failure)) => return Err(io::Error::other(failure.message)),
            _ => return Err(frame::invalid("the server sent no welcome")),
        }

        let is_streamlined = version >= STREAMLINED;
        pace.set_reports_progress(is_streamlined);
        let shared = Arc::new(Shared {
            ledger: Mutex::new(Ledger::new()),
            has_frames: Notify::new(),
            buffers,
            pace,
        });
        let (host, name) = (
            &dialer.environment.host,
            format!("the connection to {address}"),
        );
        let traffic = host.spawn(name, shared.clone().carry(input, output));
        Ok(Self {
            shared,
            is_streamlined,
            handshake: began.elapsed(),
            traffic: AbortOnDropHandle::new(traffic),
        })
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.shared.ledger.lock()
    }

    /// How many calls are under way, or `None` once it takes no more.
    pub(super) fn load(&self) -> Option<usize> {
        let ledger = self.ledger();
        (ledger.closed.is_none() && !ledger.is_retired).then(|| ledger.load())
    }

    /// For how long nothing has arrived on it.
    pub(super) fn silence(&self) -> Duration {
        self.ledger().silence()
    }

    /// Whether it is open, and has shown no sign of life after a long rest.
    pub(super) fn is_doubtful(&self) -> bool {
        let ledger = self.ledger();
        ledger.closed.is_none() && (ledger.is_unproven || ledger.is_long_idle())
    }

    /// Fails every call on it.
    pub(super) fn close(&self, cause: &str) {
        self.ledger().close(cause.to_owned());
        self.traffic.abort();
    }

    pub(super) fn call(&self, token: String) -> Call<'_> {
        Call {
            token,
            connection: self,
            id: self.ledger().begin(),
        }
    }
}

/// One request, or an offer and its data. Dropping it half-way tells the server to let go.
pub(super) struct Call<'a> {
    connection: &'a Connection,
    id: u64,
    /// Goes with the first frame.
    token: String,
}

impl Call<'_> {
    /// Sends a frame and awaits its reply, until nothing has moved for as long as `limit`.
    pub(super) async fn exchange(
        &mut self,
        kind: request::Kind,
        body: Vec<Bytes>,
        limit: Duration,
    ) -> Result<Answer, NoAnswer> {
        let (connection, id) = (self.connection, self.id);
        let (kind, token) = (Some(kind), std::mem::take(&mut self.token));
        let frame = Frame::new(&pb::Request { id, kind, token }, body);
        let mut answer = connection.ledger().send(id, frame);
        connection.shared.has_frames.notify_one();
        let mut moved_at = Instant::now();
        loop {
            if let Ok(answer) = timeout_at(moved_at + limit, &mut answer).await {
                let cause = |_| connection.ledger().closed.clone().unwrap_or_default();
                return answer.map_err(cause).map_err(NoAnswer::Closed);
            }
            let mut ledger = connection.ledger();
            match ledger.moved_at(id) {
                Some(later) if later > moved_at => moved_at = later,
                _ => {
                    // The path may be dead without either end knowing.
                    ledger.is_retired = true;
                    return Err(NoAnswer::TimedOut(limit));
                }
            }
        }
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        let mut ledger = self.connection.ledger();
        ledger.end(self.id);
        let is_spent = ledger.is_retired && ledger.load() == 0;
        drop(ledger);
        match is_spent {
            true => self.connection.close("the connection was given up"),
            false => self.connection.shared.has_frames.notify_one(),
        }
    }
}

impl Shared {
    /// Moves frames both ways until either way fails, and then fails every call.
    async fn carry(self: Arc<Self>, input: BufReader<Input>, output: Output) {
        let ended = tokio::select! {
            // The server's reason for closing says more than a failed write does.
            biased;
            ended = self.receive(input) => ended,
            ended = self.transmit(output) => ended,
        };
        self.ledger.lock().close(match ended {
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => error.to_string(),
            _ => "the connection was closed".to_owned(),
        });
    }

    async fn transmit(&self, mut output: Output) -> io::Result<()> {
        loop {
            let next = self.ledger.lock().next_frame();
            match next {
                // Each call has its own deadline.
                Some(frame) => frame.write(&mut output, Duration::MAX).await?,
                None => self.has_frames.notified().await,
            }
        }
    }

    async fn receive(&self, mut input: BufReader<Input>) -> io::Result<()> {
        loop {
            let (reply, body_bytes) = frame::read_header::<pb::Reply>(&mut input).await?;
            let kind = match reply.kind {
                Some(reply::Kind::Failure(failure)) if reply.id == 0 => {
                    return Err(io::Error::other(failure.message));
                }
                Some(kind) => kind,
                None => return Err(frame::invalid("a reply is of no known kind")),
            };
            self.ledger.lock().note_progress(reply.id);
            let body = self.read_body(reply.id, &mut input, body_bytes).await?;
            let arrived_bytes = match &kind {
                reply::Kind::Progress(progress) => progress.arrived_bytes as usize,
                reply::Kind::Ack(_) => usize::MAX,
                _ => 0,
            };
            let mut ledger = self.ledger.lock();
            self.pace
                .credit(ledger.note_arrived(reply.id, arrived_bytes));
            if !matches!(kind, reply::Kind::Progress(_)) {
                ledger.answer(reply.id, (kind, body));
            }
        }
    }

    /// Reads a reply's body, or reads past it if nobody wants it.
    async fn read_body(
        &self,
        id: u64,
        input: &mut BufReader<Input>,
        bytes: usize,
    ) -> io::Result<Bytes> {
        let is_wanted = bytes > 0 && self.ledger.lock().is_awaited(id);
        let mut buffer = is_wanted.then(|| self.buffers.clone().take(bytes));
        let (mut done, mut noted_at) = (0, Instant::now());
        while done < bytes {
            let read = match &mut buffer {
                Some(buffer) => input.read(&mut buffer[done..]).await?,
                None => {
                    let read = input.fill_buf().await?.len().min(bytes - done);
                    input.consume(read);
                    read
                }
            };
            if read == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            done += read;
            if noted_at.elapsed() >= PROGRESS_EVERY {
                noted_at = Instant::now();
                self.ledger.lock().note_progress(id);
            }
        }
        Ok(buffer.map_or_else(Bytes::new, |buffer| buffer.into_bytes()))
    }
}
