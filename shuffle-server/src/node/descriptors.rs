//! Divides the process's limit on open files, so that connections cannot take the store's part.

use faro_host::Host;

/// Past the limit on connections, up to this many more are told so. Any others are just closed.
const MAX_TURNED_AWAY: usize = 256;

/// The limit, and the most that each use may take of it.
pub struct Descriptors {
    pub limit: usize,
    /// For segments that are being read. A partition's read visits every segment of its tile.
    pub store: usize,
    pub connections: usize,
    pub turned_away: usize,
}

impl Descriptors {
    /// Goes by the limit as it is now, since an operator can change it.
    pub fn divide(host: &Host, has_store: bool) -> Self {
        let limit = host.open_file_limit() as usize;
        let store = usize::from(has_store) * (limit / 2).min(1 << 16);
        // For files that are being written, logs, and the connections that this process opens.
        let own = ((limit - store) / 4).clamp(32, 1024);
        let incoming = (limit - store).saturating_sub(own);
        let turned_away = (incoming / 8).clamp(1, MAX_TURNED_AWAY);
        Self {
            limit,
            store,
            connections: incoming.saturating_sub(turned_away).max(1),
            turned_away,
        }
    }
}
