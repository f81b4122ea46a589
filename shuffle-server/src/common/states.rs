//! What a server's state is called, and when a silent one is given up.

use std::time::Duration;

use faro_proto::wire::pb::{self, ServerState};

/// How long a silent server's copies still count, after a crash and after a planned stop.
const WRITE_OFF_AFTER: Duration = Duration::from_secs(8);
const WRITE_OFF_RESTARTING_AFTER: Duration = Duration::from_secs(300);

/// A state as `faro status` spells it.
pub fn state_name(state: ServerState) -> &'static str {
    match state {
        ServerState::Down => "down",
        ServerState::Up => "up",
        ServerState::Cordoned => "cordoned",
        ServerState::Draining => "draining",
        ServerState::Drained => "drained",
        ServerState::Restarting => "restarting",
    }
}

/// What a server that was drained and has stopped is called. On the wire it is down, which clients
/// of every release understand.
pub const GONE: &str = "gone";

/// A server's state as `faro status` shows it.
pub fn shown_state(server: &pb::ServerInfo) -> &'static str {
    match server.gone {
        true => GONE,
        false => state_name(server.state()),
    }
}

/// Whether its data is, or is about to be, elsewhere too.
pub fn is_leaving(server: &pb::ServerInfo) -> bool {
    server.gone || matches!(server.state(), ServerState::Draining | ServerState::Drained)
}

/// Whether a server has been silent for so long that its copies are to be made again.
pub fn is_written_off(server: &pb::ServerInfo) -> bool {
    let limit = if server.state() == ServerState::Restarting {
        WRITE_OFF_RESTARTING_AFTER
    } else {
        WRITE_OFF_AFTER
    };
    Duration::from_millis(server.silent_ms) >= limit
}
