//! Opens connections of both planes, in the clear or with TLS.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use faro_proto::wire::pb::{self, server_client::ServerClient};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncBufReadExt, BufReader, Join};
use tokio::time::timeout;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, Endpoint};

use crate::connector::Connector;
pub use crate::connector::PROMPT;
use crate::environment::{Environment, Executor, Input, Output, Plane, split};
use crate::error::{Error, Result};
use crate::names::{Advice, Names};
use crate::security::{Bearer, TlsConfig, Trust, Watched};

/// Fits the status of thousands of servers.
pub(crate) const MAX_REPLY_BYTES: usize = 64 << 20;

/// A gRPC channel whose calls all present one credential.
pub type Signed = InterceptedService<Channel, Bearer>;

/// A server's control calls, over `channel`.
pub fn server_client(channel: Channel, bearer: &Bearer) -> ServerClient<Signed> {
    ServerClient::with_interceptor(channel, bearer.clone())
        .max_decoding_message_size(MAX_REPLY_BYTES)
}

/// What a server says of itself, with its shuffles only if it is of release 0.1.0.
pub async fn describe_briefly(
    mut server: ServerClient<Signed>,
) -> tonic::Result<tonic::Response<pb::Description>> {
    match server.describe_briefly(pb::Empty {}).await {
        Err(status) if status.code() == tonic::Code::Unimplemented => {
            server.describe(pb::Empty {}).await
        }
        answer => answer,
    }
}

/// How a process connects to others.
#[derive(Debug, Clone)]
pub struct Dialer {
    trust: Option<Watched<Trust>>,
    connector: Connector,
    pub(crate) environment: Environment,
}

impl Dialer {
    /// Reads the TLS files, if there are any.
    pub fn new(tls: Option<TlsConfig>, environment: &Environment) -> Result<Self> {
        let trust = tls.map(|tls| Trust::watch(tls, &environment.host));
        Ok(Self {
            trust: trust.transpose().map_err(Error::Invalid)?,
            connector: Connector::new(environment),
            environment: environment.clone(),
        })
    }

    pub(crate) fn names(&self) -> &Names {
        &self.connector.names
    }

    /// Waits for the first look-up of `address`, which must not count against a connection's deadline.
    pub(crate) async fn look_up(&self, address: &str) {
        if !self.names().is_known(address) {
            self.names().refresh(address);
            self.names().settle(&[address]).await;
        }
    }

    /// Takes in what a master says of a server, for the next connections to it.
    pub fn learn(&self, server: &pb::ServerInfo) {
        let name = server.reference().address;
        let port = name.rsplit_once(':').and_then(|(_, it)| it.parse().ok());
        let ip = server.heard_from.parse::<IpAddr>().ok();
        let advice = Advice {
            heard_from: ip.zip(port).map(SocketAddr::from),
            is_drained: server.gone || server.state() == pb::ServerState::Drained,
        };
        self.names().advise(&name, advice);
    }

    /// Whether the name in `address` does not yet lead to where its server is [heard from](Self::learn).
    pub fn is_stale(&self, address: &str) -> bool {
        let record = self.names().record(address);
        (record.advice.heard_from).is_some_and(|at| !record.addresses.contains(&at))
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
        let socket = self.connector.connect(address).await?;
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
            async move {
                dialer.look_up(&address).await;
                timeout(PROMPT, dialer.connect_http2(&address, &name)).await?
            }
        });
        Ok(endpoint
            .executor(Executor(self.environment.host.clone()))
            .http2_keep_alive_interval(PROMPT)
            .keep_alive_timeout(PROMPT)
            .connect_with_connector_lazy(connector))
    }

    /// When the certificate at `address` expires, since the Unix epoch; `None` without TLS.
    pub async fn certificate_expiry(&self, address: &str) -> io::Result<Option<Duration>> {
        let Some(trust) = self.trust.as_ref().map(Watched::get) else {
            return Ok(None);
        };
        self.look_up(address).await;
        let connecting = async {
            let socket = self.connector.connect(address).await?;
            trust.connect(address, socket, None).await
        };
        let stream = timeout(PROMPT, connecting).await??;
        Ok(trust.expiry(address, &stream))
    }
}
