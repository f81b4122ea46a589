//! One data connection, which carries many calls at once.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use faro_proto::ServerId;
use faro_proto::wire::frame::{self, Frame};
use faro_proto::wire::handshake::{GREETING_BYTES, Versions};
use faro_proto::wire::pb::{self, reply, request};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::buffers::Buffers;
use crate::dial::Dialer;
use crate::environment::{Input, Output, Plane};

pub(super) type Answer = (reply::Kind, Bytes);

/// Why a call got no answer.
pub(super) enum NoAnswer {
    Closed(String),
    TimedOut(Duration),
}

#[derive(Debug, Default)]
struct Calls {
    /// Those that await a reply, by id.
    waiting: HashMap<u64, oneshot::Sender<Answer>>,
    /// Why the connection has closed. No call waits once this is set.
    closed: Option<String>,
}

impl Calls {
    fn register(&mut self, id: u64, caller: oneshot::Sender<Answer>) -> Result<(), NoAnswer> {
        if let Some(cause) = &self.closed {
            return Err(NoAnswer::Closed(cause.clone()));
        }
        self.waiting.insert(id, caller);
        Ok(())
    }
}

#[derive(Debug)]
pub(super) struct Connection {
    /// Bounded by the limit on requests per server.
    outgoing: mpsc::UnboundedSender<Frame>,
    calls: Arc<Mutex<Calls>>,
    last_id: AtomicU64,
    _traffic: AbortOnDropHandle<()>,
}

impl Connection {
    /// Connects, and checks that it is `server` that listens at `address`.
    pub(super) async fn open(
        dialer: &Dialer,
        server: u64,
        address: &str,
        buffers: Arc<dyn Buffers>,
    ) -> io::Result<Self> {
        let (input, mut output) = dialer.open(address, address, Plane::Data).await?;
        let mut input = BufReader::new(input);
        output.write_all(&Versions::OURS.greeting()).await?;
        output.flush().await?;
        let mut greeting = [0; GREETING_BYTES];
        input.read_exact(&mut greeting).await?;
        Versions::from_greeting(greeting)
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

        let (outgoing, frames) = mpsc::unbounded_channel();
        let calls = Arc::<Mutex<Calls>>::default();
        let traffic = carry(input, output, frames, calls.clone(), buffers);
        let name = format!("the connection to {address}");
        let _traffic = AbortOnDropHandle::new(dialer.environment.host.spawn(name, traffic));
        Ok(Self {
            outgoing,
            calls,
            last_id: AtomicU64::new(0),
            _traffic,
        })
    }

    /// How many calls await a reply, or `None` once the connection is closed.
    pub(super) fn load(&self) -> Option<usize> {
        let calls = self.calls.lock();
        calls.closed.is_none().then_some(calls.waiting.len())
    }

    pub(super) fn call(&self, token: String) -> Call<'_> {
        Call {
            token,
            connection: self,
            id: self.last_id.fetch_add(1, Relaxed) + 1,
            unfinished: false,
        }
    }
}

/// One request, or an offer and its data. Dropping it half-way tells the server to let go.
pub(super) struct Call<'a> {
    connection: &'a Connection,
    id: u64,
    /// Goes with the first frame.
    token: String,
    unfinished: bool,
}

impl Call<'_> {
    /// Sends a frame and awaits its reply, for up to `limit`.
    pub(super) async fn exchange(
        &mut self,
        kind: request::Kind,
        body: Vec<Bytes>,
        limit: Duration,
    ) -> Result<Answer, NoAnswer> {
        let calls = &self.connection.calls;
        let (sender, receiver) = oneshot::channel();
        calls.lock().register(self.id, sender)?;
        self.unfinished = true;
        self.send(kind, body);
        let answer = timeout(limit, receiver)
            .await
            .map_err(|_| NoAnswer::TimedOut(limit))?
            .map_err(|_| NoAnswer::Closed(calls.lock().closed.clone().unwrap_or_default()))?;
        // After a grant, the server keeps space for this call until it gets the data or a cancel.
        self.unfinished = matches!(answer.0, reply::Kind::Grant(_));
        Ok(answer)
    }

    fn send(&mut self, kind: request::Kind, body: Vec<Bytes>) {
        let request = pb::Request {
            id: self.id,
            kind: Some(kind),
            token: std::mem::take(&mut self.token),
        };
        // If the connection has closed, the wait for the reply reports it.
        let _ = self.connection.outgoing.send(Frame::new(&request, body));
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        if self.unfinished {
            self.connection.calls.lock().waiting.remove(&self.id);
            self.send(request::Kind::Cancel(pb::Empty {}), Vec::new());
        }
    }
}

/// Moves frames both ways until either way fails, and then fails every call.
async fn carry(
    input: BufReader<Input>,
    output: Output,
    frames: mpsc::UnboundedReceiver<Frame>,
    calls: Arc<Mutex<Calls>>,
    buffers: Arc<dyn Buffers>,
) {
    let ended = tokio::select! {
        // The server's reason for closing says more than a failed write does.
        biased;
        ended = receive(input, &calls, buffers) => ended,
        ended = transmit(output, frames) => ended,
    };
    let mut calls = calls.lock();
    calls.closed = Some(match ended {
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => error.to_string(),
        _ => "the connection was closed".to_owned(),
    });
    calls.waiting.clear();
}

async fn transmit(
    mut output: Output,
    mut frames: mpsc::UnboundedReceiver<Frame>,
) -> io::Result<()> {
    while let Some(frame) = frames.recv().await {
        // Each call has its own deadline.
        frame.write(&mut output, Duration::MAX).await?;
    }
    Ok(())
}

async fn receive(
    mut input: BufReader<Input>,
    calls: &Mutex<Calls>,
    buffers: Arc<dyn Buffers>,
) -> io::Result<()> {
    loop {
        let (reply, body_bytes) = frame::read_header::<pb::Reply>(&mut input).await?;
        let kind = match reply.kind {
            Some(reply::Kind::Failure(failure)) if reply.id == 0 => {
                return Err(io::Error::other(failure.message));
            }
            Some(kind) => kind,
            None => return Err(frame::invalid("a reply is of no known kind")),
        };
        let wanted = calls.lock().waiting.contains_key(&reply.id);
        let body = if wanted && body_bytes > 0 {
            let mut buffer = buffers.clone().take(body_bytes);
            input.read_exact(&mut buffer).await?;
            buffer.into_bytes()
        } else {
            frame::skip_body(&mut input, body_bytes).await?;
            Bytes::new()
        };
        let caller = calls.lock().waiting.remove(&reply.id);
        if let Some(caller) = caller {
            // This fails if the caller has just given up, and then nobody needs the answer.
            let _ = caller.send((kind, body));
        }
    }
}
