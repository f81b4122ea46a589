//! One port for TLS and for both planes, told apart by a connection's first byte.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use faro_host::Host;
use faro_net::{Listener, Plane, Socket, Watched, split};
use faro_proto::wire::handshake::MAGIC;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::task::TaskTracker;
use tonic::Status;

use super::descriptors::Descriptors;
use crate::http::Http;
use crate::security::Gate;
use crate::server::{self, DataService};

/// How long a new connection may take to say what it is, and a refused one to hear why.
const OPENING: Duration = Duration::from_secs(10);

const TLS_HANDSHAKE: u8 = 0x16;

/// All that a process offers on its port.
pub struct Port {
    pub host: Host,
    pub http: Http,
    /// A process that is only a master has none.
    pub data: Option<Arc<DataService>>,
    pub gate: Arc<Gate>,
    pub tls: Option<Watched<TlsAcceptor>>,
    pub max_connections: usize,
    pub idle_timeout: Duration,
}

impl Port {
    /// Serves for as long as the process lives.
    pub async fn serve(self, mut listener: Box<dyn Listener>) {
        let (served, turned_away) = (TaskTracker::new(), TaskTracker::new());
        let port = Arc::new(self);
        loop {
            let (stream, peer) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let descriptors = Descriptors::divide(&port.host, port.data.is_some());
            let refusal = port.refusal(served.len(), &descriptors);
            let place = match refusal {
                None => served.token(),
                Some(_) if turned_away.len() < descriptors.turned_away => turned_away.token(),
                Some(_) => continue,
            };
            let (host, port) = (&port.host, port.clone());
            host.spawn_joined(async move {
                use io::ErrorKind::{InvalidData, TimedOut};
                match port.route(stream, peer, refusal).await {
                    Err(error) if matches!(error.kind(), InvalidData | TimedOut) => {
                        tracing::warn!("closed the connection from {peer}: {error}");
                    }
                    Err(error) => tracing::debug!("the connection from {peer} ended: {error}"),
                    Ok(()) => {}
                }
                drop(place);
            });
        }
    }

    /// Why no further connection is served beside those that are `open`, if none is.
    fn refusal(&self, open: usize, descriptors: &Descriptors) -> Option<Status> {
        let limit = self.max_connections.min(descriptors.connections);
        if open < limit {
            return None;
        }
        let cause = match limit == self.max_connections {
            true => "max-connections".to_owned(),
            false => format!("the process may have {} open files", descriptors.limit),
        };
        let reason = format!("over the limit of {limit} connections ({cause})");
        Some(Status::unavailable(reason))
    }

    async fn route(
        &self,
        mut socket: Box<dyn Socket>,
        peer: SocketAddr,
        mut refusal: Option<Status>,
    ) -> io::Result<()> {
        let first = timeout(OPENING, socket.peek_byte()).await??;
        let (input, output) = match (&self.tls, first == TLS_HANDSHAKE) {
            (Some(tls), true) => {
                let accepting = timeout(OPENING, tls.get().accept(socket).into_fallible());
                match accepting.await? {
                    Ok(secured) if secured.get_ref().1.alpn_protocol() == Some(b"h2") => {
                        return self.serve_http(secured, peer, refusal, true).await;
                    }
                    Ok(secured) => split(secured),
                    Err((error, mut socket)) => {
                        self.gate.audit.refusal(peer, "TLS", &error.to_string());
                        server::linger(&mut socket).await;
                        return Ok(());
                    }
                }
            }
            (None, true) => {
                socket
                    .write_all(b"HTTP/1.1 400 TLS is off here\r\n\r\n")
                    .await?;
                server::linger(&mut socket).await;
                return Ok(());
            }
            (tls, false) => {
                let needs_tls = |_| Status::permission_denied("this cluster needs TLS");
                refusal = refusal.or(tls.as_ref().map(needs_tls));
                socket.into_halves(match first == MAGIC[0] {
                    true => Plane::Data,
                    false => Plane::Control,
                })
            }
        };
        let mut input = BufReader::new(input);
        if timeout(OPENING, input.fill_buf()).await??.first() != Some(&MAGIC[0]) {
            let stream = tokio::io::join(input, output);
            return self.serve_http(stream, peer, refusal, false).await;
        }
        let service = match (refusal, &self.data) {
            (Some(refusal), _) => {
                self.gate.audit.refusal(peer, "connect", refusal.message());
                Err(refusal.message().to_owned())
            }
            (None, None) => Err("this is a master, not a server".to_owned()),
            (None, Some(service)) => Ok(service.clone()),
        };
        server::serve_data((input, output), peer, service, self.idle_timeout).await
    }

    async fn serve_http(
        &self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        peer: SocketAddr,
        refusal: Option<Status>,
        is_http2: bool,
    ) -> io::Result<()> {
        let idle = refusal.as_ref().map_or(self.idle_timeout, |_| OPENING);
        self.http.serve(stream, peer, refusal, idle, is_http2).await
    }
}
