//! The record of what operators did, and of what was refused.

use std::net::SocketAddr;
use std::time::Duration;

use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use serde_json::json;
use tokio::time::Instant;

use crate::logs::JsonLog;

/// Refusals beyond this rate are only counted, in the next record, so that no outsider can fill the
/// disk.
const REFUSALS_PER_SECOND: u32 = 200;
const MAX_CALL_CHARS: usize = 200;

pub struct Audit {
    log: JsonLog,
    pub refusals: Counter,
    /// The start of the current second, its records, and the refusals left out since the last.
    rate: Mutex<(Instant, u32, u64)>,
}

impl Audit {
    pub fn new(log: JsonLog) -> Self {
        Self {
            log,
            refusals: Counter::default(),
            rate: Mutex::new((Instant::now(), 0, 0)),
        }
    }

    pub fn action(&self, peer: SocketAddr, call: &str, what: &str) {
        let peer = peer.to_string();
        let record = json!({"event": "action", "peer": peer, "call": call, "detail": what});
        self.log.write(record);
    }

    pub fn refusal(&self, peer: SocketAddr, call: &str, reason: &str) {
        self.refusals.inc();
        let (since, records, left_out) = &mut *self.rate.lock();
        if since.elapsed() >= Duration::from_secs(1) {
            (*since, *records) = (Instant::now(), 0);
        }
        if *records == REFUSALS_PER_SECOND {
            *left_out += 1;
            return;
        }
        *records += 1;
        self.log.write_if_room(json!({
            "event": "refusal",
            "peer": peer.to_string(),
            "call": call.chars().take(MAX_CALL_CHARS).collect::<String>(),
            "detail": reason,
            "left_out": std::mem::take(left_out),
        }));
    }
}
