//! The first bytes of a data connection, sent by the client and then by the server.
//!
//! ```text
//! "FARO"   no HTTP or TLS client starts like this, so one port serves all
//! u16      oldest protocol version spoken, little-endian
//! u16      newest
//! ```
//!
//! Both use the newest version that they share. The server goes on with a `Welcome` frame.

use std::fmt;

use crate::Malformed;

/// What a data connection starts with.
pub const MAGIC: [u8; 4] = *b"FARO";

/// The size of a greeting.
pub const GREETING_BYTES: usize = 8;

/// From this version on, an offer may bring its data, and servers report their progress.
pub const STREAMLINED: u16 = 2;

/// The protocol versions that one side speaks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Versions {
    /// The oldest.
    pub oldest: u16,
    /// The newest.
    pub newest: u16,
}

impl Versions {
    /// Those of this build.
    pub const OURS: Self = Self {
        oldest: 1,
        newest: 2,
    };

    /// The greeting that announces these versions.
    pub fn greeting(self) -> [u8; GREETING_BYTES] {
        let mut greeting = [0; GREETING_BYTES];
        greeting[..4].copy_from_slice(&MAGIC);
        greeting[4..6].copy_from_slice(&self.oldest.to_le_bytes());
        greeting[6..].copy_from_slice(&self.newest.to_le_bytes());
        greeting
    }

    /// The reverse of [`Self::greeting`].
    pub fn from_greeting(greeting: [u8; GREETING_BYTES]) -> Result<Self, Malformed> {
        if greeting[..4] != MAGIC {
            return Err(Malformed::new(
                "the other side does not speak Faro's data protocol",
            ));
        }
        Ok(Self {
            oldest: u16::from_le_bytes([greeting[4], greeting[5]]),
            newest: u16::from_le_bytes([greeting[6], greeting[7]]),
        })
    }

    /// The version to use, or an error that names both sides'.
    pub fn agree(client: Self, server: Self) -> Result<u16, Malformed> {
        let version = client.newest.min(server.newest);
        if version < client.oldest.max(server.oldest) {
            return Err(Malformed::new(format!(
                "the client speaks protocol {client} and the server protocol {server}"
            )));
        }
        Ok(version)
    }
}

impl fmt::Display for Versions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.oldest == self.newest {
            write!(f, "version {}", self.newest)
        } else {
            write!(f, "versions {} to {}", self.oldest, self.newest)
        }
    }
}
