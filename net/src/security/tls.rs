//! TLS, from the side that connects.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use faro_host::Host;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{CertificateError, RootCertStore};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::watched::{Watched, read_text};
use crate::environment::Socket;

/// The PEM files with which to reach a cluster that uses TLS. They are read again when they change.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TlsConfig {
    /// The authorities that sign the certificates of masters and servers.
    pub ca_file: PathBuf,
    /// This process's certificate chain and private key, for a cluster that asks for them.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl TlsConfig {
    /// Trusts these authorities, and shows no certificate.
    pub fn new(ca_file: PathBuf) -> Self {
        Self {
            ca_file,
            identity: None,
        }
    }
}

/// The algorithms of both sides.
#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, as docs/security.md says"
)]
pub fn crypto() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// The authorities in one file. Unlike a store of them, they can be compared to notice a change.
type Roots = Vec<rustls::pki_types::TrustAnchor<'static>>;

type Identity = (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>);

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    CertificateDer::pem_slice_iter(read_text(path)?.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|certificates| !certificates.is_empty())
        .ok_or_else(|| format!("{} holds no certificate in PEM", path.display()))
}

/// Reads a certificate chain and its key. No error quotes the key.
pub fn read_identity((chain, key): &(PathBuf, PathBuf)) -> Result<Identity, String> {
    let no_key = |_| format!("{} holds no unencrypted private key in PEM", key.display());
    let key = PrivateKeyDer::from_pem_slice(read_text(key)?.as_bytes()).map_err(no_key)?;
    Ok((read_certificates(chain)?, key))
}

/// Reads a file of authorities.
pub fn read_roots(path: &Path) -> Result<Roots, String> {
    let mut store = RootCertStore::empty();
    for certificate in read_certificates(path)? {
        let unusable = |error| format!("{}: {error}", path.display());
        store.add(certificate).map_err(unusable)?;
    }
    Ok(store.roots)
}

/// Whom a process believes, and what it shows them.
pub struct Trust {
    connector: TlsConnector,
    verifier: Arc<WebPkiServerVerifier>,
}

impl Trust {
    pub fn watch(config: TlsConfig, host: &Host) -> Result<Watched<Self>, String> {
        let read = move || {
            let identity = config.identity.as_ref().map(read_identity).transpose()?;
            Ok((read_roots(&config.ca_file)?, identity))
        };
        let what = "the TLS files for connecting";
        Watched::start(what, host, read, |(roots, identity)| {
            Self::new(roots, identity.as_ref())
                .map_err(|error| format!("cannot use the TLS certificate and key: {error}"))
        })
    }

    fn new(roots: &Roots, identity: Option<&Identity>) -> Result<Self, Box<dyn std::error::Error>> {
        let provider = crypto();
        let roots = Arc::new(roots.iter().cloned().collect());
        let verifier =
            WebPkiServerVerifier::builder_with_provider(roots, provider.clone()).build()?;
        let builder = rustls::ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_webpki_verifier(verifier.clone());
        let mut config = match identity {
            Some((chain, key)) => builder.with_client_auth_cert(chain.clone(), key.clone_key())?,
            None => builder.with_no_client_auth(),
        };
        // A resumed session would outlast a change of authorities.
        config.resumption = rustls::client::Resumption::disabled();
        Ok(Self {
            connector: Arc::new(config).into(),
            verifier,
        })
    }

    pub async fn connect(
        &self,
        name: &str,
        stream: Box<dyn Socket>,
        protocol: Option<&str>,
    ) -> io::Result<TlsStream<Box<dyn Socket>>> {
        let protocols = protocol.map(Vec::from).into_iter().collect();
        let connector = self.connector.with_alpn(protocols);
        let connecting = connector.connect(server_name(name)?, stream);
        connecting.await.map_err(|error| {
            let hint = match error.to_string().contains("corrupt message") {
                true => "; is the other side set up for TLS?",
                false => "",
            };
            io::Error::new(error.kind(), format!("TLS failed: {error}{hint}"))
        })
    }

    /// When the peer's certificate expires, since the Unix epoch. Checking it as of the far future
    /// makes the verifier say so.
    pub fn expiry(&self, name: &str, stream: &TlsStream<Box<dyn Socket>>) -> Option<Duration> {
        let (own, others) = stream.get_ref().1.peer_certificates()?.split_first()?;
        let never = UnixTime::since_unix_epoch(Duration::from_secs(1 << 40));
        let name = server_name(name).ok()?;
        match (self.verifier).verify_server_cert(own, others, &name, &[], never) {
            Err(rustls::Error::InvalidCertificate(CertificateError::ExpiredContext {
                not_after,
                ..
            })) => Some(Duration::from_secs(not_after.as_secs())),
            _ => None,
        }
    }
}

/// The host of `HOST:PORT`, which a certificate must name.
fn server_name(address: &str) -> io::Result<ServerName<'static>> {
    let host = address.rsplit_once(':').map_or(address, |(host, _)| host);
    let host = host.trim_matches(['[', ']']).to_owned();
    ServerName::try_from(host).map_err(io::Error::other)
}
