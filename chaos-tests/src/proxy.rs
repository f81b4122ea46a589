//! A TCP proxy that cuts, holds back or damages a data connection at an exact byte.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use faro_proto::wire::handshake::MAGIC;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_util::task::AbortOnDropHandle;

/// A direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    /// To the server.
    Requests,
    /// From the server.
    Replies,
}

/// What happens at the chosen byte.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// The connection closes before it.
    Cut,
    /// It arrives with a bit flipped.
    Flip,
    /// From it on, nothing passes that way on any data connection until [`Proxy::heal`].
    Hold,
}

#[derive(Debug, Default)]
struct State {
    /// The next fault, and how many more bytes pass before it.
    armed: Mutex<Option<(Flow, Fault, usize)>>,
    fired: AtomicBool,
    held: watch::Sender<Option<Flow>>,
    passed: Mutex<[usize; 2]>,
}

/// Passes control connections through untouched.
#[derive(Debug)]
pub struct Proxy {
    state: Arc<State>,
    _accepting: AbortOnDropHandle<()>,
}

impl Proxy {
    /// Listens at `address`, for `target`.
    pub async fn start(address: &str, target: String) -> Self {
        let listener = TcpListener::bind(address).await.unwrap();
        let state = Arc::<State>::default();
        let shared = state.clone();
        let accepting = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                while connections.try_join_next().is_some() {}
                connections.spawn(relay(client, target.clone(), shared.clone()));
            }
        });
        Self {
            state,
            _accepting: AbortOnDropHandle::new(accepting),
        }
    }

    /// Sets one fault, to strike once `after` more bytes have passed in `flow`.
    pub fn arm(&self, flow: Flow, fault: Fault, after: usize) {
        self.state.fired.store(false, SeqCst);
        *self.state.armed.lock() = Some((flow, fault, after));
    }

    /// Whether that fault has struck.
    pub fn has_fired(&self) -> bool {
        self.state.fired.load(SeqCst)
    }

    /// Lets everything pass again.
    pub fn heal(&self) {
        *self.state.armed.lock() = None;
        self.state.held.send_replace(None);
    }

    /// The bytes that data connections have carried in `flow`.
    pub fn passed(&self, flow: Flow) -> usize {
        self.state.passed.lock()[flow as usize]
    }
}

async fn relay(mut client: TcpStream, target: String, state: Arc<State>) -> io::Result<()> {
    let mut server = TcpStream::connect(target).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let mut first = [0];
    client.peek(&mut first).await?;
    if first[0] != MAGIC[0] {
        return tokio::io::copy_bidirectional(&mut client, &mut server)
            .await
            .map(drop);
    }
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
    tokio::select! {
        ended = pump(from_client, to_server, Flow::Requests, &state) => ended,
        ended = pump(from_server, to_client, Flow::Replies, &state) => ended,
    }
}

async fn pump(
    mut input: ReadHalf<'_>,
    mut output: WriteHalf<'_>,
    flow: Flow,
    state: &State,
) -> io::Result<()> {
    let mut buffer = vec![0; 64 << 10];
    let mut held = state.held.subscribe();
    loop {
        let read = input.read(&mut buffer).await?;
        if read == 0 {
            return Ok(());
        }
        state.passed.lock()[flow as usize] += read;
        let mut bytes = &mut buffer[..read];
        if let Some((fault, at)) = state.strike(flow, read) {
            output.write_all(&bytes[..at]).await?;
            bytes = &mut bytes[at..];
            match fault {
                Fault::Cut => return Ok(()),
                Fault::Flip => bytes[0] ^= 0x10,
                Fault::Hold => {}
            }
        }
        let _ = held.wait_for(|held| *held != Some(flow)).await;
        output.write_all(bytes).await?;
    }
}

impl State {
    /// The fault that falls within the next `bytes`, and where.
    fn strike(&self, flow: Flow, bytes: usize) -> Option<(Fault, usize)> {
        let mut armed = self.armed.lock();
        let (_, _, after) = armed
            .as_mut()
            .filter(|(armed_flow, ..)| *armed_flow == flow)?;
        if *after >= bytes {
            *after -= bytes;
            return None;
        }
        let (_, fault, at) = armed.take()?;
        if fault == Fault::Hold {
            self.held.send_replace(Some(flow));
        }
        self.fired.store(true, SeqCst);
        Some((fault, at))
    }
}
