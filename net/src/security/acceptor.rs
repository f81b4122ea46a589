//! TLS, from the side that listens.

use std::path::PathBuf;
use std::sync::Arc;

use faro_host::Host;
use rustls::ServerConfig;
use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use tokio_rustls::TlsAcceptor;

use super::tls::{crypto, read_identity, read_roots};
use super::watched::Watched;

/// Follows a certificate and its key. With `client_ca`, clients must show a certificate too.
pub fn watch_acceptor(
    identity: (PathBuf, PathBuf),
    client_ca: Option<PathBuf>,
    host: &Host,
) -> Result<Watched<TlsAcceptor>, String> {
    let names = format!("{} and {}", identity.0.display(), identity.1.display());
    let read = move || {
        let roots = client_ca.as_deref().map(read_roots).transpose()?;
        Ok((read_identity(&identity)?, roots))
    };
    Watched::start("the TLS files for listening", host, read, move |files| {
        let ((chain, key), roots) = files;
        let build = || -> Result<_, Box<dyn std::error::Error>> {
            let provider = crypto();
            let verifier = match roots {
                Some(roots) => {
                    let roots = Arc::new(roots.iter().cloned().collect());
                    WebPkiClientVerifier::builder_with_provider(roots, provider.clone()).build()?
                }
                None => WebPkiClientVerifier::no_client_auth(),
            };
            let mut config = ServerConfig::builder_with_provider(provider)
                .with_safe_default_protocol_versions()?
                .with_client_cert_verifier(verifier)
                .with_single_cert(chain.clone(), key.clone_key())?;
            config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
            // Connections are few and long, so resuming them would save nothing.
            config.session_storage = Arc::new(NoServerSessionStorage {});
            config.send_tls13_tickets = 0;
            Ok(Arc::new(config).into())
        };
        build().map_err(|error| format!("cannot use {names}: {error}"))
    })
}
