//! One direction of a connection.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::task::Waker;

use bytes::Bytes;
use faro_chaos::Flow;
use tokio::time::Instant;

#[derive(Debug)]
pub struct Pipe {
    pub from: IpAddr,
    pub to: IpAddr,
    /// Each with the time at which it arrives. An empty one is the end of the stream.
    pub packets: VecDeque<(Instant, Bytes)>,
    pub bytes: usize,
    /// What it carries, if it belongs to the data plane.
    pub flow: Option<Flow>,
    pub is_reset: bool,
    /// A NAT on the way has forgotten it, and drops its packets without a word.
    pub is_forgotten: bool,
    pub has_reader: bool,
    pub reader: Option<Waker>,
    pub writer: Option<Waker>,
}

impl Pipe {
    pub fn new(from: IpAddr, to: IpAddr) -> Self {
        Self {
            from,
            to,
            packets: VecDeque::new(),
            bytes: 0,
            flow: None,
            is_reset: false,
            is_forgotten: false,
            has_reader: true,
            reader: None,
            writer: None,
        }
    }

    /// Has both ends look again.
    pub fn wake(&mut self) {
        [self.reader.take(), self.writer.take()]
            .into_iter()
            .flatten()
            .for_each(Waker::wake);
    }
}
