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
use tokio_util::task::AbortOnDropHandle;

use super::buffers::Buffers;
use crate::dial::Dialer;
use crate::environment::{Input, Output};

pub(super) type Answer = (reply::Kind, Bytes);

/// The calls that await a reply, or why the connection is closed.
type Waiting = Mutex<Result<HashMap<u64, oneshot::Sender<Answer>>, String>>;

#[derive(Debug)]
pub(super) struct Connection {
    /// Bounded by the limit on requests per server.
    outgoing: mpsc::UnboundedSender<Frame>,
    waiting: Arc<Waiting>,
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
        let (input, mut output) = dialer.connect(address).await?;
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
        let waiting = Arc::new(Mutex::new(Ok(HashMap::new())));
        let traffic = carry(input, output, frames, waiting.clone(), buffers);
        let name = format!("the connection to {address}");
        let _traffic = AbortOnDropHandle::new(dialer.environment.host.spawn(name, traffic));
        Ok(Self {
            outgoing,
            waiting,
            last_id: AtomicU64::new(0),
            _traffic,
        })
    }

    /// How many calls await a reply, or `None` once the connection is closed.
    pub(super) fn load(&self) -> Option<usize> {
        self.waiting.lock().as_ref().map(HashMap::len).ok()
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
    /// Sends a frame and awaits its reply. The error is why the connection closed.
    pub(super) async fn exchange(
        &mut self,
        kind: request::Kind,
        body: Vec<Bytes>,
    ) -> Result<Answer, String> {
        let waiting = &*self.connection.waiting;
        let (sender, receiver) = oneshot::channel();
        waiting
            .lock()
            .as_mut()
            .map_err(|reason| reason.clone())?
            .insert(self.id, sender);
        self.unfinished = true;
        self.send(kind, body);
        let answer = receiver
            .await
            .map_err(|_| waiting.lock().as_ref().err().cloned().unwrap_or_default())?;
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
            if let Ok(waiting) = &mut *self.connection.waiting.lock() {
                waiting.remove(&self.id);
            }
            self.send(request::Kind::Cancel(pb::Empty {}), Vec::new());
        }
    }
}

/// Moves frames both ways until either way fails, and then fails every call.
async fn carry(
    input: BufReader<Input>,
    output: Output,
    frames: mpsc::UnboundedReceiver<Frame>,
    waiting: Arc<Waiting>,
    buffers: Arc<dyn Buffers>,
) {
    let ended = tokio::select! {
        // The server's reason for closing says more than a failed write does.
        biased;
        ended = receive(input, &waiting, &*buffers) => ended,
        ended = transmit(output, frames) => ended,
    };
    *waiting.lock() = Err(match ended {
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => error.to_string(),
        _ => "the connection was closed".to_owned(),
    });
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
    waiting: &Waiting,
    buffers: &dyn Buffers,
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
        let wanted = waiting
            .lock()
            .as_ref()
            .is_ok_and(|calls| calls.contains_key(&reply.id));
        let body = if wanted && body_bytes > 0 {
            let mut buffer = buffers.take(body_bytes);
            input.read_exact(&mut buffer).await?;
            buffer.into_bytes()
        } else {
            frame::skip_body(&mut input, body_bytes).await?;
            Bytes::new()
        };
        let caller = waiting
            .lock()
            .as_mut()
            .ok()
            .and_then(|calls| calls.remove(&reply.id));
        if let Some(caller) = caller {
            // The caller may have just gone.
            let _ = caller.send((kind, body));
        }
    }
}
