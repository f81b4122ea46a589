//! The calls of one connection: which of their frames goes next, and when each last moved.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use faro_proto::wire::frame::Frame;
use faro_proto::wire::pb::{self, reply, request};
use tokio::sync::oneshot;
use tokio::time::Instant;

/// A connection that has been unused for this long may have been forgotten by a NAT or a firewall.
const LONG_IDLE: Duration = Duration::from_secs(1);

/// The place of a frame that is still to be sent.
const UNSENT: u64 = u64::MAX;

pub(super) type Answer = (reply::Kind, Bytes);

#[derive(Debug)]
struct Entry {
    caller: Option<oneshot::Sender<Answer>>,
    /// The place of its last frame among all that the connection has sent, or [`UNSENT`].
    place: u64,
    /// When that frame was queued, or when it or one ahead of it last made progress.
    moved_at: Instant,
    body_bytes: usize,
    arrived_bytes: usize,
    /// Whether the server may be working on it, or keeping space for it.
    is_open: bool,
}

#[derive(Debug)]
pub(super) struct Ledger {
    calls: BTreeMap<u64, Entry>,
    last_id: u64,
    /// Frames with no body, and then those with one. The former go first, so that the next slice is
    /// granted while the last is on its way.
    queues: [VecDeque<(u64, Frame)>; 2],
    frames_sent: u64,
    /// The call whose body is being written.
    writing: Option<u64>,
    heard_at: Instant,
    /// It was idle for long, and nothing has arrived since.
    pub(super) is_unproven: bool,
    /// It takes no new calls, and closes after its last.
    pub(super) is_retired: bool,
    /// Why it has closed.
    pub(super) closed: Option<String>,
}

impl Ledger {
    pub(super) fn new() -> Self {
        Self {
            calls: BTreeMap::new(),
            last_id: 0,
            queues: Default::default(),
            frames_sent: 0,
            writing: None,
            heard_at: Instant::now(),
            is_unproven: false,
            is_retired: false,
            closed: None,
        }
    }

    /// How many calls are under way.
    pub(super) fn load(&self) -> usize {
        self.calls.len()
    }

    pub(super) fn silence(&self) -> Duration {
        self.heard_at.elapsed()
    }

    pub(super) fn is_long_idle(&self) -> bool {
        self.calls.is_empty() && self.silence() >= LONG_IDLE
    }

    /// Starts a call, and returns its id. After a long rest, a ping goes ahead of it.
    pub(super) fn begin(&mut self) -> u64 {
        if self.is_long_idle() && !std::mem::replace(&mut self.is_unproven, true) {
            self.last_id += 1;
            self.enqueue_bare(self.last_id, None);
        }
        self.last_id += 1;
        let entry = Entry {
            caller: None,
            place: UNSENT,
            moved_at: Instant::now(),
            body_bytes: 0,
            arrived_bytes: 0,
            is_open: false,
        };
        self.calls.insert(self.last_id, entry);
        self.last_id
    }

    /// Queues a call's next frame. The receiver fails if the connection closes.
    pub(super) fn send(&mut self, id: u64, frame: Frame) -> oneshot::Receiver<Answer> {
        let (caller, answer) = oneshot::channel();
        if let (Some(entry), None) = (self.calls.get_mut(&id), &self.closed) {
            (entry.caller, entry.place) = (Some(caller), UNSENT);
            (entry.body_bytes, entry.arrived_bytes) = (frame.body_bytes(), 0);
            entry.moved_at = Instant::now();
            self.queues[usize::from(entry.body_bytes > 0)].push_back((id, frame));
        }
        answer
    }

    /// Ends a call. What it has not sent stays unsent, and the server is told to let go.
    pub(super) fn end(&mut self, id: u64) {
        let Some(entry) = self.calls.remove(&id) else {
            return;
        };
        if entry.place == UNSENT {
            for queue in &mut self.queues {
                queue.retain(|(queued, _)| *queued != id);
            }
        }
        if entry.is_open {
            self.enqueue_bare(id, Some(request::Kind::Cancel(pb::Empty {})));
            // Only closing the connection stops a body half-way, and frees its memory.
            self.is_retired |= self.writing == Some(id);
        }
    }

    fn enqueue_bare(&mut self, id: u64, kind: Option<request::Kind>) {
        let token = String::new();
        let frame = Frame::new(&pb::Request { id, kind, token }, Vec::new());
        self.queues[0].push_back((id, frame));
    }

    /// The frame to write now that the one before is written.
    pub(super) fn next_frame(&mut self) -> Option<Frame> {
        self.writing = None;
        let (id, frame) = self.queues.iter_mut().find_map(VecDeque::pop_front)?;
        self.frames_sent += 1;
        if let Some(entry) = self.calls.get_mut(&id) {
            (entry.place, entry.is_open) = (self.frames_sent, true);
            self.writing = (entry.body_bytes > 0).then_some(id);
        }
        Some(frame)
    }

    pub(super) fn moved_at(&self, id: u64) -> Option<Instant> {
        self.calls.get(&id).map(|entry| entry.moved_at)
    }

    pub(super) fn is_awaited(&self, id: u64) -> bool {
        (self.calls.get(&id)).is_some_and(|entry| entry.caller.is_some())
    }

    /// Notes that a call is being served. That is progress too for those which wait behind it, but
    /// not for those which it has overtaken. A call that has ended may have been ahead of any.
    pub(super) fn note_progress(&mut self, id: u64) {
        (self.heard_at, self.is_unproven) = (Instant::now(), false);
        let place = self.calls.get(&id).map_or(0, |entry| entry.place);
        for entry in self.calls.values_mut().filter(|it| it.place >= place) {
            entry.moved_at = self.heard_at;
        }
    }

    /// Notes how much of a call's body the server has, and returns how much of that is news.
    pub(super) fn note_arrived(&mut self, id: u64, bytes: usize) -> usize {
        self.calls.get_mut(&id).map_or(0, |entry| {
            let bytes = bytes.clamp(entry.arrived_bytes, entry.body_bytes);
            bytes - std::mem::replace(&mut entry.arrived_bytes, bytes)
        })
    }

    pub(super) fn answer(&mut self, id: u64, answer: Answer) {
        if let Some(entry) = self.calls.get_mut(&id)
            && let Some(caller) = entry.caller.take()
        {
            // After a grant, the server keeps space until it gets the data or a cancel.
            entry.is_open = matches!(answer.0, reply::Kind::Grant(_));
            // This fails if the caller has just given up, and then nobody needs the answer.
            let _ = caller.send(answer);
        }
    }

    /// Fails every call, and all later ones.
    pub(super) fn close(&mut self, cause: String) {
        self.closed.get_or_insert(cause);
        self.calls.clear();
        self.queues = Default::default();
    }
}
