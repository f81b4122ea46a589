//! One data connection: its handshake, its frames, and a deadline on every wait for the client.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use faro_net::Output;
use faro_proto::wire::frame::{self, Frame, MAX_OFFERED_BYTES, PROGRESS_EVERY};
use faro_proto::wire::handshake::{GREETING_BYTES, STREAMLINED, Versions};
use faro_proto::wire::pb::{self, failure::Code, reply, request};
use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, timeout};

use super::heap::{Part, Permit};
use super::perform::{Holds, Outcome, Places, perform};
use super::service::{DataService, Grant};
use crate::security::Caller;

/// Past this many requests in progress, a connection is not read.
const MAX_REQUESTS: usize = 1024;

/// How long a client may send nothing while it holds space, or take nothing while it is sent a reply.
const STALL_DEADLINE: Duration = Duration::from_secs(10);

/// How long one frame may take, and how long a grant lasts, however steadily bytes trickle in.
const FRAME_DEADLINE: Duration = Duration::from_secs(60);

const UNGRANTED_BODY: &str = "a frame has a body for which no space was granted";

type Input = BufReader<faro_net::Input>;

/// A request with its caller and its room on the heap, or why it is refused.
type Admitted = Result<(Caller, Vec<Permit>, pb::Request), pb::Failure>;

type Outgoing = (Frame, Holds);

enum Slot {
    Working(AbortHandle),
    Granted(Box<Grant>, Instant, Holds),
}

struct Connection {
    service: Arc<DataService>,
    peer: SocketAddr,
    idle_timeout: Duration,
    /// Whether offers may bring their data, and the client wants to hear of progress.
    is_streamlined: bool,
    has_shown_credential: bool,
    replies: mpsc::UnboundedSender<Outgoing>,
    slots: Arc<Mutex<HashMap<u64, Slot>>>,
    requests: Arc<Semaphore>,
    share_of_reads: Part,
    places: Places,
    /// Aborted with the connection.
    tasks: JoinSet<()>,
}

/// Serves a data connection until it ends, or tells the client why there is no `service` for it.
pub async fn serve_data(
    (mut input, mut output): (Input, Output),
    peer: SocketAddr,
    service: Result<Arc<DataService>, String>,
    idle_timeout: Duration,
) -> io::Result<()> {
    let mut greeting = [0; GREETING_BYTES];
    timeout(STALL_DEADLINE, input.read_exact(&mut greeting)).await??;
    output.write_all(&Versions::OURS.greeting()).await?;
    let agreed = Versions::from_greeting(greeting)
        .and_then(|theirs| Versions::agree(theirs, Versions::OURS));
    let error = match (agreed, service) {
        (Err(error), _) => frame::invalid(error),
        (Ok(_), Err(refusal)) => io::Error::other(refusal),
        (Ok(version), Ok(service)) => {
            let (replies, outgoing) = mpsc::unbounded_channel();
            let receiving =
                Connection::new(service, peer, version, idle_timeout, replies).receive(&mut input);
            let sending = send(&mut output, outgoing);
            tokio::pin!(sending);
            let ended = tokio::select! {
                ended = receiving => ended,
                ended = &mut sending => return ended,
            };
            // Queued replies go first, so that the reason for closing does not land inside a frame.
            timeout(STALL_DEADLINE, sending).await??;
            match ended {
                Ok(()) => return Ok(()),
                Err(error) => error,
            }
        }
    };
    let code = match error.kind() {
        io::ErrorKind::InvalidData => Code::Invalid,
        _ => Code::Fault,
    };
    let reason = reply::Kind::Failure(pb::Failure::new(code, &error));
    let farewell = reply_frame(0, reason, Vec::new());
    let sent = farewell.write(&mut output, STALL_DEADLINE).await;
    if sent.is_ok() && output.shutdown().await.is_ok() {
        linger(&mut input).await;
    }
    Err(error)
}

/// Closing with input unread would reset the connection, and the reason for it might be lost.
pub async fn linger(input: &mut (impl AsyncRead + Unpin)) {
    let mut nowhere = tokio::io::sink();
    let _ = timeout(Duration::from_secs(1), tokio::io::copy(input, &mut nowhere)).await;
}

async fn send(
    output: &mut Output,
    mut outgoing: mpsc::UnboundedReceiver<Outgoing>,
) -> io::Result<()> {
    while let Some((frame, _permits)) = outgoing.recv().await {
        timeout(FRAME_DEADLINE, frame.write(output, STALL_DEADLINE)).await??;
    }
    Ok(())
}

fn reply_frame(id: u64, kind: reply::Kind, body: Vec<Bytes>) -> Frame {
    let kind = Some(kind);
    Frame::new(&pb::Reply { id, kind }, body)
}

fn too_slow(what: &str) -> io::Error {
    let message = format!("{what} took too long to arrive");
    io::Error::new(io::ErrorKind::TimedOut, message)
}

impl Connection {
    fn new(
        service: Arc<DataService>,
        peer: SocketAddr,
        version: u16,
        idle_timeout: Duration,
        replies: mpsc::UnboundedSender<Outgoing>,
    ) -> Self {
        service.connections.fetch_add(1, Relaxed);
        let welcome = reply::Kind::Welcome(pb::Welcome {
            server_id: service.store.server_id().0,
        });
        // Here and below, a reply can only fail to be queued when the connection is ending.
        let _ = replies.send((reply_frame(0, welcome, Vec::new()), Vec::new()));
        Self {
            share_of_reads: service.heap.share_of_reads(),
            service,
            peer,
            idle_timeout,
            is_streamlined: version >= STREAMLINED,
            has_shown_credential: false,
            replies,
            slots: Arc::default(),
            requests: Arc::new(Semaphore::new(MAX_REQUESTS)),
            places: Places::new(),
            tasks: JoinSet::new(),
        }
    }

    async fn receive(mut self, input: &mut Input) -> io::Result<()> {
        while self.await_frame(input).await? {
            let header = timeout(FRAME_DEADLINE, self.read_header(input));
            let (request, body_bytes) =
                header.await.map_err(|_| too_slow("a frame's header"))??;
            while self.tasks.try_join_next().is_some() {}
            match request.kind {
                _ if request.id == 0 => return Err(frame::invalid("a request has no id")),
                Some(request::Kind::Data(_)) => {
                    self.receive_data(request.id, input, body_bytes).await?
                }
                Some(request::Kind::Offer(ref offer))
                    if self.is_streamlined
                        && body_bytes <= MAX_OFFERED_BYTES
                        && body_bytes == offer.slice.map_or(0, |slice| slice.bytes as usize) =>
                {
                    let (id, admitted) = (request.id, self.admit(request).await);
                    let data = self
                        .receive_offered(id, admitted.is_ok(), input, body_bytes)
                        .await?;
                    self.start(id, admitted, data).await?
                }
                _ if body_bytes > 0 => return Err(frame::invalid(UNGRANTED_BODY)),
                Some(request::Kind::Cancel(_)) => {
                    if let Some(Slot::Working(task)) = self.slots.lock().remove(&request.id) {
                        task.abort();
                    }
                }
                _ => {
                    let (id, admitted) = (request.id, self.admit(request).await);
                    self.start(id, admitted, None).await?
                }
            }
        }
        Ok(())
    }

    async fn read_header(&mut self, input: &mut Input) -> io::Result<(pb::Request, usize)> {
        let bytes = input.read_u32_le().await?;
        let (heap, is_known) = (&self.service.heap, self.has_shown_credential);
        let _room = heap.for_header(bytes as usize, is_known).await;
        let size = bytes.to_le_bytes();
        frame::read_header(&mut size.as_slice().chain(input)).await
    }

    /// Waits for the first byte of a frame, and says whether one came before the end.
    async fn await_frame(&self, input: &mut Input) -> io::Result<bool> {
        let quiet_since = Instant::now();
        let mut quiet_since_reply = quiet_since;
        loop {
            let arrived =
                timeout(self.idle_timeout.min(STALL_DEADLINE) / 4, input.fill_buf()).await;
            let slots = self.slots.lock();
            let patience = if arrived.is_err() && quiet_since.elapsed() >= STALL_DEADLINE {
                STALL_DEADLINE
            } else {
                FRAME_DEADLINE
            };
            let is_late =
                |slot: &Slot| matches!(slot, Slot::Granted(_, at, _) if at.elapsed() >= patience);
            if slots.values().any(is_late) {
                return Err(too_slow("the data for a grant"));
            }
            match arrived {
                Ok(bytes) => return Ok(!bytes?.is_empty()),
                Err(_) if !slots.is_empty() => quiet_since_reply = Instant::now(),
                Err(_) if quiet_since_reply.elapsed() >= self.idle_timeout => {
                    let limit = humantime::format_duration(self.idle_timeout);
                    return Err(io::Error::other(format!(
                        "the connection was unused for {limit} (idle-timeout)"
                    )));
                }
                Err(_) => {}
            }
        }
    }

    /// Reads a slice straight into the pages that were granted for it.
    async fn receive_data(
        &mut self,
        id: u64,
        input: &mut Input,
        body_bytes: usize,
    ) -> io::Result<()> {
        let Some(Slot::Granted(mut grant, _, permits)) = self.slots.lock().remove(&id) else {
            return Err(frame::invalid(UNGRANTED_BODY));
        };
        if body_bytes != grant.bytes() {
            return Err(frame::invalid(format!(
                "a slice has {body_bytes} bytes, and its index {}",
                grant.bytes()
            )));
        }
        self.read_body(id, input, grant.chunks_mut()).await?;
        let (service, replies) = (self.service.clone(), self.replies.clone());
        self.service.host.spawn_in(&mut self.tasks, async move {
            let stored = service.put(*grant).await;
            let reply = stored.map_or_else(reply::Kind::Failure, reply::Kind::Ack);
            let _ = replies.send((reply_frame(id, reply, Vec::new()), permits));
        });
        Ok(())
    }

    /// Keeps the data that an offer has brought on the heap, since waiting for pages here would hold
    /// up the connection. Without room it is dropped, and a grant then asks for it again.
    async fn receive_offered(
        &mut self,
        id: u64,
        is_admitted: bool,
        input: &mut Input,
        body_bytes: usize,
    ) -> io::Result<Option<(Vec<u8>, Permit)>> {
        let room = self.service.heap.for_offered_data(body_bytes);
        let Some(room) = room.filter(|_| is_admitted) else {
            let skipping = timeout(FRAME_DEADLINE, frame::skip_body(input, body_bytes));
            skipping.await.map_err(|_| too_slow("a slice"))??;
            return Ok(None);
        };
        let mut data = vec![0; body_bytes];
        self.read_body(id, input, [&mut data[..]]).await?;
        Ok(Some((data, room)))
    }

    /// Fills `chunks` with a slice's data, and tells the client how far it has got if that takes long.
    async fn read_body(
        &mut self,
        id: u64,
        input: &mut Input,
        chunks: impl IntoIterator<Item = &mut [u8]>,
    ) -> io::Result<()> {
        let (started, mut arrived_bytes) = (Instant::now(), 0);
        let mut reported_at = started;
        for mut chunk in chunks {
            while !chunk.is_empty() {
                if self.is_streamlined && reported_at.elapsed() >= PROGRESS_EVERY {
                    reported_at = Instant::now();
                    let progress = reply::Kind::Progress(pb::Progress { arrived_bytes });
                    let _ =
                        (self.replies).send((reply_frame(id, progress, Vec::new()), Vec::new()));
                }
                let limit = STALL_DEADLINE.min(FRAME_DEADLINE.saturating_sub(started.elapsed()));
                let read = timeout(limit, input.read(chunk)).await;
                match read.map_err(|_| too_slow("a slice"))?? {
                    0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                    read => {
                        arrived_bytes += read as u32;
                        chunk = &mut chunk[read..];
                    }
                }
            }
        }
        Ok(())
    }

    /// This comes before any wait, so that a waiting request counts against the heap, and a refused
    /// one holds nothing.
    async fn admit(&mut self, request: pb::Request) -> Admitted {
        let caller = self.service.authorize(self.peer, &request)?;
        self.has_shown_credential = true;
        let (heap, share) = (&self.service.heap, &self.share_of_reads);
        let room = heap.for_request(&request, share, FRAME_DEADLINE).await?;
        Ok((caller, room, request))
    }

    /// `data` is what an offer has brought.
    async fn start(
        &mut self,
        id: u64,
        admitted: Admitted,
        data: Option<(Vec<u8>, Permit)>,
    ) -> io::Result<()> {
        let permit = timeout(STALL_DEADLINE, self.requests.clone().acquire_owned()).await;
        let Ok(Ok(permit)) = permit else {
            return Err(frame::invalid(format!(
                "a connection is over the limit of {MAX_REQUESTS} requests"
            )));
        };
        let (service, places) = (self.service.clone(), self.places.clone());
        let (slots, replies) = (self.slots.clone(), self.replies.clone());
        let mut locked = self.slots.lock();
        if locked.contains_key(&id) {
            return Err(frame::invalid(format!("request id {id} is in use")));
        }
        let task = self.service.host.spawn_in(&mut self.tasks, async move {
            let (outcome, heap) = match admitted {
                Ok((caller, heap, request)) => (
                    perform(&service, request, &caller, places).await,
                    Some(heap),
                ),
                Err(refusal) => (Err(refusal), None),
            };
            let mut permits: Holds = vec![Box::new((heap, permit))];
            let (reply, body) = match (outcome, data) {
                (Ok(Outcome::Grant(grant)), None) => {
                    let mut slots = slots.lock();
                    let Some(slot) = slots.get_mut(&id) else {
                        return;
                    };
                    *slot = Slot::Granted(grant, Instant::now(), std::mem::take(&mut permits));
                    (reply::Kind::Grant(pb::Empty {}), Vec::new())
                }
                // A request that has lost its slot was cancelled, and gets no reply.
                _ if slots.lock().remove(&id).is_none() => return,
                (Ok(Outcome::Grant(grant)), Some(data)) => {
                    let stored = service.fill_and_put(*grant, data).await;
                    let reply = stored.map_or_else(reply::Kind::Failure, reply::Kind::Ack);
                    (reply, Vec::new())
                }
                (Ok(Outcome::Reply(reply, body, holds)), _) => {
                    permits.extend(holds);
                    (reply, body)
                }
                (Err(failure), _) => (reply::Kind::Failure(failure), Vec::new()),
            };
            let _ = replies.send((reply_frame(id, reply, body), permits));
        });
        locked.insert(id, Slot::Working(task));
        Ok(())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.service.connections.fetch_sub(1, Relaxed);
    }
}
