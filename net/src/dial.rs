//! Opens connections of both planes, in the clear or with TLS.

use std::io;
use std::time::Duration;

use faro_proto::wire::pb::server_client::ServerClient;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncBufReadExt, BufReader, Join};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, Endpoint};

use crate::environment::{Environment, Executor, Input, Output, Plane, split};
use crate::error::{Error, Result};
use crate::security::{Bearer, TlsConfig, Trust, Watched};

/// How long a healthy process may take to connect, or to answer a call that moves no data.
pub const PROMPT: Duration = Duration::from_secs(5);
/// Fits the status of thousands of servers.
pub(crate) const MAX_REPLY_BYTES: usize = 64 << 20;

/// A gRPC channel whose calls all present one credential.
pub type Signed = InterceptedService<Channel, Bearer>;

/// A server's control calls, over `channel`.
pub fn server_client(channel: Channel, bearer: &Bearer) -> ServerClient<Signed> {
    ServerClient::with_interceptor(channel, bearer.clone())
        .max_decoding_message_size(MAX_REPLY_BYTES)
}

/// How a process connects to others.
#[derive(Debug, Clone)]
pub struct Dialer {
    trust: Option<Watched<Trust>>,
    pub(crate) environment: Environment,
}

impl Dialer {
    /// Reads the TLS files, if there are any.
    pub fn new(tls: Option<TlsConfig>, environment: &Environment) -> Result<Self> {
        let trust = tls.map(|tls| Trust::watch(tls, &environment.host));
        Ok(Self {
            trust: trust.transpose().map_err(Error::Invalid)?,
            environment: environment.clone(),
        })
    }

    async fn connect_http2(
        &self,
        address: &str,
        name: &str,
    ) -> io::Result<TokioIo<Join<BufReader<Input>, Output>>> {
        let (input, output) = self.open(address, name, Plane::Control).await?;
        let mut input = BufReader::new(input);
        if self.trust.is_some() {
            // TLS 1.3 refuses a client's certificate only after the client's handshake has ended.
            // hyper would lose that reason, so wait here for the server's first bytes.
            input.fill_buf().await?;
        }
        Ok(TokioIo::new(tokio::io::join(input, output)))
    }

    /// Connects to `address`, whose certificate must be for the host of `name`.
    pub(crate) async fn open(
        &self,
        address: &str,
        name: &str,
        plane: Plane,
    ) -> io::Result<(Input, Output)> {
        let socket = self.environment.connect(address).await?;
        let protocol = (plane == Plane::Control).then_some("h2");
        Ok(match &self.trust {
            Some(trust) => split(trust.get().connect(name, socket, protocol).await?),
            None => socket.into_halves(plane),
        })
    }

    /// A gRPC channel that connects on first use, and again after a failure.
    pub fn channel(&self, address: &str) -> Result<Channel> {
        self.channel_named(address, address)
    }

    pub(crate) fn channel_named(&self, address: &str, name: &str) -> Result<Channel> {
        let endpoint = Endpoint::from_shared(format!("http://{address}"))
            .map_err(|_| Error::Invalid(format!("{address:?} is not an address")))?;
        let target = (self.clone(), address.to_owned(), name.to_owned());
        let connector = tower::service_fn(move |_| {
            let (dialer, address, name) = target.clone();
            async move { dialer.connect_http2(&address, &name).await }
        });
        Ok(endpoint
            .executor(Executor(self.environment.host.clone()))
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
            let socket = self.environment.connect(address).await?;
            trust.connect(address, socket, None).await
        };
        let stream = tokio::time::timeout(PROMPT, connecting).await??;
        Ok(trust.expiry(address, &stream))
    }
}
