//! The two halves of a connection, whether or not TLS lies between.

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use super::low_water::LowWater;

/// What arrives.
pub type Input = Box<dyn AsyncRead + Send + Unpin>;

/// What leaves. It must be flushed.
pub type Output = Box<dyn AsyncWrite + Send + Unpin>;

/// Halves that share a lock.
pub fn split(stream: impl AsyncRead + AsyncWrite + Send + 'static) -> (Input, Output) {
    let (input, output) = tokio::io::split(stream);
    (Box::new(input), Box::new(output))
}

/// Halves that need none.
pub fn split_tcp(stream: TcpStream) -> (Input, Output) {
    let (input, output) = stream.into_split();
    (Box::new(input), Box::new(output))
}

/// The same for frames, whose readers never ask for much more than is on its way.
pub fn split_frames(stream: TcpStream) -> (Input, Output) {
    let (input, output) = stream.into_split();
    (Box::new(LowWater::new(input)), Box::new(output))
}
