//! The real network.

#![expect(
    clippy::disallowed_methods,
    clippy::disallowed_types,
    reason = "this is the real network"
)]

use std::io;
use std::net::SocketAddr;

use tokio::net::{TcpListener, TcpSocket, TcpStream, lookup_host};
use tonic::async_trait;

use super::low_water::LowWater;
use super::network::{Input, Listener, Network, Output, Plane, Socket};

/// Thousands of executors may connect at once.
const BACKLOG: u32 = 4096;

#[derive(Debug)]
pub struct Tcp;

#[async_trait]
impl Network for Tcp {
    async fn resolve(&self, address: &str) -> io::Result<Vec<SocketAddr>> {
        Ok(lookup_host(address).await?.collect())
    }

    async fn connect(&self, address: SocketAddr) -> io::Result<Box<dyn Socket>> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        Ok(Box::new(stream))
    }

    fn listen(&self, address: SocketAddr) -> io::Result<Box<dyn Listener>> {
        let socket = match address {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        Ok(Box::new(socket.listen(BACKLOG)?))
    }
}

#[async_trait]
impl Listener for TcpListener {
    fn address(&self) -> io::Result<SocketAddr> {
        self.local_addr()
    }

    async fn accept(&mut self) -> io::Result<(Box<dyn Socket>, SocketAddr)> {
        let (stream, peer) = TcpListener::accept(self).await?;
        // This fails only for a connection that has ended already, which its first read reports.
        let _ = stream.set_nodelay(true);
        Ok((Box::new(stream), peer))
    }
}

#[async_trait]
impl Socket for TcpStream {
    async fn peek_byte(&mut self) -> io::Result<u8> {
        let mut byte = [0];
        self.peek(&mut byte).await?;
        Ok(byte[0])
    }

    fn into_halves(self: Box<Self>, plane: Plane) -> (Input, Output) {
        let (input, output) = self.into_split();
        match plane {
            Plane::Data => (Box::new(LowWater::new(input)), Box::new(output)),
            Plane::Control => (Box::new(input), Box::new(output)),
        }
    }
}
