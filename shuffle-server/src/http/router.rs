//! Serves HTTP connections. Every request but those for health passes the gate before its body is
//! read.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::Request;
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use faro_host::Host;
use faro_net::Executor;
use faro_proto::wire::pb::{
    claims::Role, master_server::MasterServer, server_server::ServerServer,
};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, timeout, timeout_at};
use tonic::Status;
use tonic::service::Routes;
use tower::ServiceExt;

use super::failure::failure;
use super::{api, metrics};
use crate::master::Master;
use crate::security::{Caller, Gate, Need};
use crate::server::Server;

/// How often a quiet connection is checked for a client that has vanished.
const PING_EVERY: Duration = Duration::from_secs(60);

/// How long calls under way may take once their connection is to close.
const LAST_CALLS: Duration = Duration::from_secs(5);

/// Fits a server's first report of hundreds of thousands of tiles.
const MAX_CLUSTER_REQUEST_BYTES: usize = 64 << 20;

/// For all other callers. It fits a renewal that repeats every removal.
const MAX_REQUEST_BYTES: usize = 2 << 20;

#[derive(Clone)]
pub struct Http {
    host: Host,
    gate: Arc<Gate>,
    cluster_grpc: Router,
    grpc: Router,
    pages: Router,
    master: Option<Arc<Master>>,
    server: Option<Arc<Server>>,
}

impl Http {
    pub fn new(
        host: Host,
        gate: Arc<Gate>,
        master: Option<Arc<Master>>,
        server: Option<Arc<Server>>,
    ) -> Self {
        let pages = master.as_ref().map(|it| api::routes(it.overview.clone()));
        let sources = (host.clone(), gate.clone(), master.clone(), server.clone());
        let scrape = async move |Extension(caller): Extension<Caller>| {
            let (host, gate, master, server) = &sources;
            match caller.require(Need::Viewer) {
                Ok(()) => metrics::scrape(host, gate, master, server),
                Err(status) => failure(&status),
            }
        };
        let pages = pages.unwrap_or_default().route("/metrics", get(scrape));
        let grpc = |max_request_bytes| {
            let mut routes = Routes::default();
            if let Some(master) = &master {
                let service = MasterServer::from_arc(master.service.clone());
                routes = routes.add_service(service.max_decoding_message_size(max_request_bytes));
            }
            if let Some(server) = &server {
                let service = ServerServer::from_arc(server.control.clone());
                routes = routes.add_service(service.max_decoding_message_size(MAX_REQUEST_BYTES));
            }
            routes.prepare().into_axum_router()
        };
        Self {
            host,
            gate,
            cluster_grpc: grpc(MAX_CLUSTER_REQUEST_BYTES),
            grpc: grpc(MAX_REQUEST_BYTES),
            pages,
            master,
            server,
        }
    }

    /// Serves one connection until it has been idle for `idle`. With a `refusal`, that is the answer
    /// to everything but the health checks, whose probes may have no certificate.
    pub async fn serve(
        &self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        peer: SocketAddr,
        refusal: Option<Status>,
        idle: Duration,
        is_http2: bool,
    ) -> io::Result<()> {
        let last_call = Arc::new(Mutex::new(Instant::now()));
        let service = hyper::service::service_fn(|request: Request<hyper::body::Incoming>| {
            *last_call.lock() = Instant::now();
            let (http, refusal) = (self.clone(), refusal.clone());
            async move { Ok::<_, Infallible>(http.answer(request.map(Body::new), peer, refusal).await) }
        });
        let mut builder = auto::Builder::new(Executor(self.host.clone()));
        if is_http2 {
            // Told the version, hyper sends its first frame at once. Faro's clients wait for that.
            builder = builder.http2_only();
        }
        builder.http1().timer(TokioTimer::new());
        (builder.http2().timer(TokioTimer::new())).keep_alive_interval(PING_EVERY);
        let mut serving = Box::pin(builder.serve_connection(TokioIo::new(stream), service));
        let opened = Instant::now();
        loop {
            let since = refusal.as_ref().map_or(*last_call.lock(), |_| opened);
            if since.elapsed() >= idle {
                serving.as_mut().graceful_shutdown();
                let _ = timeout(LAST_CALLS, serving).await;
                return Ok(());
            }
            if let Ok(ended) = timeout_at(since + idle, &mut serving).await {
                return ended.map_err(io::Error::other);
            }
        }
    }

    async fn answer(
        self,
        mut request: Request<Body>,
        peer: SocketAddr,
        refusal: Option<Status>,
    ) -> Response {
        let path = request.uri().path();
        match path {
            "/healthz" => return "ok\n".into_response(),
            "/readyz" => return self.readiness(),
            _ => {}
        }
        if let Some(refusal) = &refusal {
            self.gate.audit.refusal(peer, path, refusal.message());
        }
        let kind = request.headers().get(CONTENT_TYPE);
        let is_grpc = kind.is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"));
        let caller = refusal.map_or_else(|| self.gate.identify(peer, path, &token(&request)), Err);
        let routes = match (caller, is_grpc) {
            (Err(status), true) => return status.into_http(),
            (Ok(caller), true) => {
                let is_cluster = caller.role() == Role::Cluster;
                request.extensions_mut().insert(caller);
                if is_cluster {
                    self.cluster_grpc
                } else {
                    self.grpc
                }
            }
            (Err(status), false) => return failure(&status),
            (Ok(caller), false) => {
                if let Err(status) = caller.require(Need::AnyViewer) {
                    return failure(&status);
                }
                request.extensions_mut().insert(caller);
                self.pages
            }
        };
        routes.oneshot(request).await.into_response()
    }

    fn readiness(&self) -> Response {
        let (master, server) = (self.master.as_ref(), self.server.as_ref());
        let master = master.and_then(|master| master.overview.unreadiness());
        let server = server.and_then(|server| server.monitor.unreadiness());
        match server.or(master) {
            Some(reason) => failure(&Status::unavailable(reason)),
            None => "ready\n".into_response(),
        }
    }
}

/// A bearer token, or the password that a browser has asked its user for.
fn token(request: &Request<Body>) -> String {
    let read = || {
        let header = request.headers().get(AUTHORIZATION)?.to_str().ok()?;
        let (scheme, value) = header.split_once(' ')?;
        if !scheme.eq_ignore_ascii_case("basic") {
            return Some(value.trim().to_owned());
        }
        let pair = String::from_utf8(BASE64_STANDARD.decode(value).ok()?).ok()?;
        Some(pair.split_once(':')?.1.trim().to_owned())
    };
    read().unwrap_or_default()
}
