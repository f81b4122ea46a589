//! What a driver gives its executors in place of a secret.

use std::fmt;
use std::str::FromStr;

use crate::Error;

/// The right to use one app's data. Keep it out of logs: it prints as `Token`.
#[derive(Clone)]
pub struct Token(pub(crate) faro_net::Token);

impl Token {
    /// The token as text, to send to an executor. [`str::parse`] is the reverse.
    pub fn expose(&self) -> &str {
        self.0.expose()
    }
}

impl FromStr for Token {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Ok(Self(text.parse()?))
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
