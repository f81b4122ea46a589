//! A file of secrets, one on each line. The first signs and all are accepted, so that a secret can
//! be replaced while tokens of the old one are about.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use faro_host::Host;
use faro_proto::wire::pb::{self, claims::Role};
use prost::Message;
use ring::hmac;

use super::token::Token;
use super::watched::{Watched, read_text};

const MIN_SECRET_BYTES: usize = 16;

/// At least one secret. None ever leaves the process.
#[derive(Clone)]
pub struct Secrets {
    lines: Vec<String>,
    keys: Vec<hmac::Key>,
}

impl Secrets {
    /// No error quotes the file's content.
    pub fn read(path: &Path) -> Result<Self, String> {
        let text = read_text(path)?;
        let lines = text.lines().map(str::trim);
        let lines = lines.filter(|line| !line.is_empty() && !line.starts_with('#'));
        let lines: Vec<_> = lines.map(String::from).collect();
        if lines.is_empty() || lines.iter().any(|line| line.len() < MIN_SECRET_BYTES) {
            return Err(format!(
                "{} must hold one secret on each line, of at least {MIN_SECRET_BYTES} characters: \
                 `openssl rand -hex 32` makes one",
                path.display()
            ));
        }
        let key = |line: &String| hmac::Key::new(hmac::HMAC_SHA256, line.as_bytes());
        let keys = lines.iter().map(key).collect();
        Ok(Self { lines, keys })
    }

    /// For a cluster that checks no token.
    pub fn public() -> Self {
        let (lines, keys) = (Vec::new(), vec![hmac::Key::new(hmac::HMAC_SHA256, &[])]);
        Self { lines, keys }
    }

    /// Follows a file.
    pub fn watch(path: PathBuf, host: &Host) -> Result<Watched<Self>, String> {
        let read = move || Self::read(&path);
        Watched::start("the secret", host, read, |secrets| Ok(secrets.clone()))
    }

    /// A token that lasts for `life`, by `host`'s clock.
    pub fn sign(&self, host: &Host, role: Role, app: &str, life: Duration) -> Token {
        let claims = pb::Claims {
            role: role.into(),
            app: app.to_owned(),
            expires_s: host.unix_time().saturating_add(life).as_secs(),
        };
        let signed = claims.encode_to_vec();
        let signature = hmac::sign(&self.keys[0], &signed);
        Token::new(claims, &signed, signature.as_ref())
    }

    /// Whether one of these secrets has signed `token`, expired or not.
    pub fn have_signed(&self, token: &Token) -> bool {
        let (signed, signature) = token.parts();
        let verifies = |key| hmac::verify(key, &signed, &signature).is_ok();
        self.keys.iter().any(verifies)
    }
}

/// For noticing that a file has changed.
impl PartialEq for Secrets {
    fn eq(&self, other: &Self) -> bool {
        self.lines == other.lines
    }
}

impl fmt::Debug for Secrets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secrets")
    }
}
