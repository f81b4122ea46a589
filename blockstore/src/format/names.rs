//! The names of the store's files. A file with any other name is never touched.

use std::fmt;
use std::hash::Hash;

pub const LOCK: &str = "faro.lock";
pub const PROBE: &str = "faro.probe";
pub const IDENTITY: &str = "faro.id";
pub const NEW_IDENTITY: &str = "faro.id.partial";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Role {
    Data,
    Index,
    /// An index or a journal that is still being written.
    Partial,
    Journal,
}

/// `faro-<16 hex digits>.<role>`, with `.damaged` after it once it is set aside.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FileName {
    pub id: u64,
    pub role: Role,
    pub damaged: bool,
}

impl Role {
    pub fn of(self, id: u64) -> FileName {
        FileName {
            id,
            role: self,
            damaged: false,
        }
    }
}

impl FileName {
    pub fn set_aside(self) -> Self {
        Self {
            damaged: true,
            ..self
        }
    }

    pub fn parse(text: &str) -> Option<Self> {
        let id = u64::from_str_radix(text.strip_prefix("faro-")?.get(..16)?, 16).ok()?;
        [Role::Data, Role::Index, Role::Partial, Role::Journal]
            .into_iter()
            .flat_map(|role| [role.of(id), role.of(id).set_aside()])
            // The store never makes an id of 64 bits, so a file that has one is not its own.
            .find(|name| id < 1 << 63 && name.to_string() == text)
    }
}

impl fmt::Display for FileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let role = match self.role {
            Role::Data => "data",
            Role::Index => "index",
            Role::Partial => "partial",
            Role::Journal => "journal",
        };
        let suffix = if self.damaged { ".damaged" } else { "" };
        write!(f, "faro-{:016x}.{role}{suffix}", self.id)
    }
}
