//! The simulated network, as one process sees it.

use std::future::poll_fn;
use std::io::{self, ErrorKind, IoSlice};
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use faro_chaos::Flow;
use faro_net::{Input, Listener, Network, Output, Plane, Socket};
use faro_proto::wire::handshake::MAGIC;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::mpsc;
use tokio::time::{Instant, Sleep, sleep};
use tonic::async_trait;

use super::pipe::Pipe;
use super::wires::{Arrival, Harm, Wires};
use crate::{chance, story};

/// How often a connection that gets no answer is tried again, and for how long.
const SYN_EVERY: Duration = Duration::from_secs(1);
const SYNS: u32 = 127;

const LARGEST_PACKET_BYTES: usize = 256 << 10;

#[derive(Debug)]
pub struct Interface {
    pub wires: Wires,
    pub address: IpAddr,
}

#[async_trait]
impl Network for Interface {
    async fn resolve(&self, address: &str) -> io::Result<Vec<SocketAddr>> {
        if let Ok(address) = address.parse() {
            return Ok(vec![address]);
        }
        let harms: Vec<_> = self
            .wires
            .lock()
            .harms(self.address, self.address)
            .collect();
        let (name, port) = address.rsplit_once(':').unwrap();
        let found = self.wires.lock().names.get(name).copied();
        for harm in &harms {
            if let Harm::SlowLookups(time) = harm {
                sleep(*time).await;
            }
        }
        let found = found.filter(|_| !harms.contains(&Harm::NoLookups));
        let found = found.ok_or_else(|| io::Error::other("failed to look the name up"))?;
        Ok(vec![SocketAddr::new(found, port.parse().unwrap())])
    }

    async fn connect(&self, address: SocketAddr) -> io::Result<Box<dyn Socket>> {
        let (here, there) = (self.address, address.ip());
        let either_way = |harm| {
            let wires = self.wires.lock();
            wires.has(here, there, harm) || wires.has(there, here, harm)
        };
        for tries in 1.. {
            match either_way(Harm::Silent) {
                true if tries == SYNS => return Err(ErrorKind::TimedOut.into()),
                true => sleep(SYN_EVERY).await,
                false => break,
            }
        }
        let (delay, _) = self.wires.lock().speed(here, there);
        sleep(2 * delay).await;
        let listener = self.wires.lock().listeners.get(&address).cloned();
        let listener = listener.filter(|listener| !listener.is_closed() && !either_way(Harm::Cut));
        let listener = listener.ok_or(ErrorKind::ConnectionRefused)?;
        let [out, back] =
            [(here, there), (there, here)].map(|(from, to)| self.wires.lock().new_pipe(from, to));
        let accepted = Connection::new(&self.wires, out.clone(), back.clone());
        let _ = listener.send((Box::new(accepted), SocketAddr::new(here, 50_000)));
        Ok(Box::new(Connection::new(&self.wires, back, out)))
    }

    fn listen(&self, address: SocketAddr) -> io::Result<Box<dyn Listener>> {
        let (sender, arrivals) = mpsc::unbounded_channel();
        self.wires.lock().listeners.insert(address, sender);
        Ok(Box::new(Backlog { address, arrivals }))
    }
}

struct Backlog {
    address: SocketAddr,
    arrivals: mpsc::UnboundedReceiver<Arrival>,
}

#[async_trait]
impl Listener for Backlog {
    fn address(&self) -> io::Result<SocketAddr> {
        Ok(self.address)
    }

    async fn accept(&mut self) -> io::Result<(Box<dyn Socket>, SocketAddr)> {
        Ok(self
            .arrivals
            .recv()
            .await
            .expect("one process listens at an address"))
    }
}

struct Connection(Receiver, Sender);

struct Receiver {
    wires: Wires,
    pipe: Arc<Mutex<Pipe>>,
    arrival: Pin<Box<Sleep>>,
}

struct Sender {
    wires: Wires,
    pipe: Arc<Mutex<Pipe>>,
}

impl Connection {
    fn new(wires: &Wires, input: Arc<Mutex<Pipe>>, output: Arc<Mutex<Pipe>>) -> Self {
        let arrival = Box::pin(sleep(Duration::ZERO));
        Self(
            Receiver {
                wires: wires.clone(),
                pipe: input,
                arrival,
            },
            Sender {
                wires: wires.clone(),
                pipe: output,
            },
        )
    }
}

#[async_trait]
impl Socket for Connection {
    async fn peek_byte(&mut self) -> io::Result<u8> {
        poll_fn(|cx| self.0.poll_arrival(cx)).await?;
        let first = self.0.pipe.lock().packets[0].1.first().copied();
        if first == Some(MAGIC[0]) {
            self.0.pipe.lock().flow = Some(Flow::Requests);
            self.1.pipe.lock().flow = Some(Flow::Replies);
        }
        Ok(first.unwrap_or(0))
    }

    fn into_halves(self: Box<Self>, _: Plane) -> (Input, Output) {
        (Box::new(self.0), Box::new(self.1))
    }
}

impl Receiver {
    /// Ready once the first packet can be read.
    fn poll_arrival(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let (wires, mut pipe) = (self.wires.lock(), self.pipe.lock());
        if pipe.is_reset {
            return Poll::Ready(Err(ErrorKind::ConnectionReset.into()));
        }
        pipe.reader = Some(cx.waker().clone());
        match pipe.packets.front() {
            Some(&(at, _))
                if !(pipe.is_forgotten || wires.has(pipe.from, pipe.to, Harm::Silent)) =>
            {
                if at > Instant::now() {
                    self.arrival.as_mut().reset(at);
                    ready!(self.arrival.as_mut().poll(cx));
                }
                Poll::Ready(Ok(()))
            }
            _ => Poll::Pending,
        }
    }
}

impl AsyncRead for Receiver {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        ready!(self.poll_arrival(cx))?;
        let (mut wires, mut pipe) = (self.wires.lock(), self.pipe.lock());
        let arrived = pipe.packets[0].1.len().min(buffer.remaining());
        let bytes = wires.let_through(&pipe, arrived);
        if bytes == 0 && arrived > 0 {
            return Poll::Pending;
        }
        let (_, packet) = &mut pipe.packets[0];
        buffer.put_slice(&packet[..bytes]);
        packet.advance(bytes);
        if bytes > 0 && packet.is_empty() {
            pipe.packets.pop_front();
        }
        pipe.bytes -= bytes;
        pipe.writer
            .take()
            .into_iter()
            .for_each(|writer| writer.wake());
        Poll::Ready(Ok(()))
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        let mut pipe = self.pipe.lock();
        pipe.has_reader = false;
        pipe.wake();
    }
}

impl Sender {
    fn send(&self, packet: Bytes) {
        let (mut wires, mut pipe) = (self.wires.lock(), self.pipe.lock());
        story::trace(&packet);
        let at = wires.transmit(pipe.from, pipe.to, packet.len());
        pipe.bytes += packet.len();
        pipe.packets.push_back((at, packet));
        pipe.reader
            .take()
            .into_iter()
            .for_each(|reader| reader.wake());
    }
}

impl AsyncWrite for Sender {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let (wires, mut pipe) = (self.wires.lock(), self.pipe.lock());
        let (from, to) = (pipe.from, pipe.to);
        // A writer learns that the other end has closed only if that end can reach it.
        let is_unaware = pipe.is_forgotten || wires.has(to, from, Harm::Silent);
        if pipe.is_reset || !(pipe.has_reader || is_unaware) {
            return Poll::Ready(Err(ErrorKind::BrokenPipe.into()));
        }
        if pipe.bytes >= wires.window_bytes {
            pipe.writer = Some(cx.waker().clone());
            return Poll::Pending;
        }
        // A packet takes at most 50 ms to send, so a slow link trickles and does not look silent.
        let most = (wires.speed(from, to).1 as usize / 20).min(LARGEST_PACKET_BYTES);
        let mut packet = Vec::with_capacity(most.min(pieces.iter().map(|piece| piece.len()).sum()));
        for piece in pieces {
            packet.extend_from_slice(&piece[..piece.len().min(most - packet.len())]);
        }
        let bytes = packet.len();
        if bytes > 0
            && pipe.flow == Some(Flow::Replies)
            && wires.has(from, to, Harm::Garbled)
            && chance::one_in(8)
        {
            packet[chance::among(0..bytes)] ^= 0x55;
        }
        drop((wires, pipe));
        if bytes > 0 {
            self.send(packet.into());
        }
        Poll::Ready(Ok(bytes))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.send(Bytes::new());
        Poll::Ready(Ok(()))
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        self.send(Bytes::new());
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.1).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.1).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.1).poll_shutdown(cx)
    }
}
