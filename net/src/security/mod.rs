//! Who a process is, and how it proves that. A [`secret`] signs [`token`]s, and [`tls`] and the
//! [`acceptor`] guard the two ends of a connection. Their files are [`watched`] for changes.

mod acceptor;
mod secret;
mod tls;
mod token;
mod watched;

pub use acceptor::watch_acceptor;
pub use secret::Secrets;
pub use tls::{TlsConfig, Trust};
pub use token::{Bearer, Token};
pub use watched::{Watched, read_text};
