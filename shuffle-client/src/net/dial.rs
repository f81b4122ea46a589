//! Opens connections of both planes, in the clear or with TLS.

use std::io;
use std::time::Duration;

use faro_proto::tasks::Supervisor;
use faro_proto::wire::pb::server_client::ServerClient;
use faro_proto::wire::stream::{self, Input, Output};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncBufReadExt, BufReader, Join};
use tokio::net::TcpStream;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, Endpoint};

use super::PROMPT;
use crate::security::{Bearer, Trust, Watched};
use crate::{Error, Result, TlsConfig};

/// Fits the status of thousands of servers.
pub(super) const MAX_REPLY_BYTES: usize = 64 << 20;

/// A gRPC channel whose calls all present one credential.
pub type Signed = InterceptedService<Channel, Bearer>;

/// A server's control calls, over `channel`.
pub fn server_client(channel: Channel, bearer: &Bearer) -> ServerClient<Signed> {
    ServerClient::with_interceptor(channel, bearer.clone())
        .max_decoding_message_size(MAX_REPLY_BYTES)
}

/// How a process connects to others. The default is in the clear.
#[derive(Debug, Clone, Default)]
pub struct Dialer {
    trust: Option<Watched<Trust>>,
    /// Runs the tasks that carry the connections' traffic.
    pub(super) tasks: Supervisor,
}

impl Dialer {
    /// Reads the TLS files, if there are any.
    pub fn new(tls: Option<TlsConfig>, tasks: &Supervisor) -> Result<Self> {
        let trust = tls.map(|tls| Trust::watch(tls, tasks)).transpose();
        Ok(Self {
            trust: trust.map_err(Error::invalid)?,
            tasks: tasks.clone(),
        })
    }

    /// A connection of the data plane.
    pub(super) async fn connect(&self, address: &str) -> io::Result<(Input, Output)> {
        self.open(address, address, None).await
    }

    async fn connect_http2(
        &self,
        address: &str,
        name: &str,
    ) -> io::Result<Join<BufReader<Input>, Output>> {
        let (input, output) = self.open(address, name, Some("h2")).await?;
        let mut input = BufReader::new(input);
        if self.trust.is_some() {
            // TLS 1.3 refuses a client's certificate only after the client's handshake has ended.
            // hyper would lose that reason, so wait here for the server's first bytes.
            input.fill_buf().await?;
        }
        Ok(tokio::io::join(input, output))
    }

    /// The certificate at `address` must be for the host of `name`.
    async fn open(
        &self,
        address: &str,
        name: &str,
        protocol: Option<&str>,
    ) -> io::Result<(Input, Output)> {
        let tcp = TcpStream::connect(address).await?;
        tcp.set_nodelay(true)?;
        Ok(match &self.trust {
            Some(trust) => stream::split(trust.get().connect(name, tcp, protocol).await?),
            None if protocol.is_none() => stream::split_frames(tcp),
            None => stream::split_tcp(tcp),
        })
    }

    /// A gRPC channel that connects on first use, and again after a failure.
    pub fn channel(&self, address: &str) -> Result<Channel> {
        self.channel_named(address, address)
    }

    pub(super) fn channel_named(&self, address: &str, name: &str) -> Result<Channel> {
        let endpoint = Endpoint::from_shared(format!("http://{address}"))
            .map_err(|_| Error::invalid(format!("{address:?} is not an address")))?;
        let target = (self.clone(), address.to_owned(), name.to_owned());
        let connector = tower::service_fn(move |_| {
            let (dialer, address, name) = target.clone();
            async move {
                dialer
                    .connect_http2(&address, &name)
                    .await
                    .map(TokioIo::new)
            }
        });
        Ok(endpoint
            .connect_timeout(PROMPT)
            .http2_keep_alive_interval(PROMPT)
            .keep_alive_timeout(PROMPT)
            .connect_with_connector_lazy(connector))
    }

    /// When the certificate at `address` expires, since the Unix epoch; `None` without TLS.
    pub async fn certificate_expiry(&self, address: &str) -> io::Result<Option<Duration>> {
        let Some(trust) = self.trust.as_ref().map(Watched::get) else {
            return Ok(None);
        };
        let connecting = async {
            let tcp = TcpStream::connect(address).await?;
            trust.connect(address, tcp, None).await
        };
        let stream = tokio::time::timeout(PROMPT, connecting).await??;
        Ok(trust.expiry(address, &stream))
    }
}
