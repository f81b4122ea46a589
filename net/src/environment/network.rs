//! Names, listeners and connections, as traits.

use std::fmt::Debug;
use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncRead, AsyncWrite};
use tonic::async_trait;

/// The half of a connection on which bytes arrive.
pub type Input = Box<dyn AsyncRead + Send + Unpin>;
/// The half on which they leave. It must be flushed.
pub type Output = Box<dyn AsyncWrite + Send + Unpin>;

/// What a connection carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Plane {
    /// Frames, whose readers never ask for much more than is on its way.
    Data,
    /// HTTP, and gRPC on top of it.
    Control,
}

/// The network, as one process sees it.
#[async_trait]
pub trait Network: Debug + Send + Sync + 'static {
    /// Looks up a `HOST:PORT`.
    async fn resolve(&self, address: &str) -> io::Result<Vec<SocketAddr>>;

    /// Opens a connection.
    async fn connect(&self, address: SocketAddr) -> io::Result<Box<dyn Socket>>;

    /// Takes an address. Port 0 picks a free port.
    fn listen(&self, address: SocketAddr) -> io::Result<Box<dyn Listener>>;
}

/// An address at which connections arrive.
#[async_trait]
pub trait Listener: Send + Sync {
    /// The address, with the port that was picked.
    fn address(&self) -> io::Result<SocketAddr>;

    /// The next connection, and where it comes from.
    async fn accept(&mut self) -> io::Result<(Box<dyn Socket>, SocketAddr)>;
}

/// One connection.
#[async_trait]
pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin {
    /// Waits for the next byte, and leaves it to be read. It is 0 if the connection has ended.
    async fn peek_byte(&mut self) -> io::Result<u8>;

    /// Halves that need no lock.
    fn into_halves(self: Box<Self>, plane: Plane) -> (Input, Output);
}

/// Halves that share a lock, for a stream such as TLS that has no halves of its own.
pub fn split(stream: impl AsyncRead + AsyncWrite + Send + 'static) -> (Input, Output) {
    let (input, output) = tokio::io::split(stream);
    (Box::new(input), Box::new(output))
}
