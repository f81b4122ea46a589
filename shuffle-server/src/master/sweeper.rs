//! Once a second, notices silent servers and ended apps, and samples the throughput.

use std::sync::Arc;
use std::time::Duration;

use faro_host::Host;
use faro_net::Watched;
use faro_proto::AppId;
use parking_lot::Mutex;
use serde_json::json;
use tokio::time::sleep;

use super::fanout::Fanout;
use super::state::{Meter, SharedState};
use super::throughput::History;
use crate::logs::{JsonLog, timestamp};
use crate::security::Tenants;

pub struct Sweeper {
    pub host: Host,
    pub state: Arc<SharedState>,
    pub fanout: Arc<Fanout>,
    pub tenants: Watched<Tenants>,
    pub history: Arc<Mutex<History>>,
    pub chargeback: JsonLog,
}

impl Sweeper {
    pub async fn run(self) {
        loop {
            sleep(Duration::from_secs(1)).await;
            let (finished, addresses) = {
                let (mut state, now) = self.state.lock_now();
                (self.history.lock()).note(now, self.host.unix_time(), state.meters.traffic);
                (state.sweep(now), state.roster.addresses())
            };
            self.fanout.keep_only(&addresses);
            for (app, meter, ending) in finished {
                self.charge(&app, &meter, ending);
            }
        }
    }

    fn charge(&self, app: &AppId, meter: &Meter, ending: &str) {
        self.chargeback.write(json!({
            "app": app.as_str(),
            "tenant": self.tenants.get().of(app).0,
            "first_seen": timestamp(meter.first_seen),
            "ending": ending,
            "written_bytes": meter.amounts.written,
            "read_bytes": meter.amounts.read,
            "peak_stored_bytes": meter.peak_stored,
            "stored_byte_seconds": meter.byte_seconds as u64,
        }));
    }
}
